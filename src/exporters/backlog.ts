import type { Clock } from '../base/clock.js';
import { Fifo } from '../base/fifo.js';
import type { BatchLimits } from './batch.js';
import type { Part } from './queue.js';
import { Shipment } from './shipment.js';

/** What one route has yet to send: parts that were never tried, and shipments that failed or were cut from one. */
export class Backlog {
  private readonly fresh = new Fifo<Part>();
  private freshEntries = 0;
  private freshBytes = 0;
  /** The last is next, so that halving reaches a size that passes as soon as it can. */
  private pieces: Shipment[] = [];
  /** Those whose rest is over, oldest first. */
  private readonly rested = new Set<Shipment>();
  /** Those that wait out a backoff, each with the function that cancels its timer. */
  private readonly resting = new Map<Shipment, () => void>();

  constructor(
    private readonly clock: Clock,
    private readonly onDue: () => void,
  ) {}

  get isEmpty(): boolean {
    return !this.hasFresh && !this.hasDue && this.resting.size === 0;
  }

  get hasFresh(): boolean {
    return this.fresh.size > 0;
  }

  get hasDue(): boolean {
    return this.pieces.length + this.rested.size > 0;
  }

  /** When the oldest part that was never tried was queued. */
  get freshSince(): number {
    return this.fresh.first?.queuedAt ?? Number.POSITIVE_INFINITY;
  }

  /** All that are due or resting. */
  get shipments(): Shipment[] {
    return [...this.pieces, ...this.rested, ...this.resting.keys()];
  }

  fillsBatch({ entries, bytes }: BatchLimits): boolean {
    return this.freshEntries >= entries || this.freshBytes >= bytes;
  }

  add(part: Part): void {
    this.fresh.push(part);
    this.count(part, 1);
  }

  /** As many of the oldest parts as fit in one batch, and at least one. */
  takeFresh(limits: BatchLimits): Shipment {
    const parts: Part[] = [];
    let entries = 0;
    let bytes = 0;
    for (let part = this.fresh.first; part; part = this.fresh.first) {
      entries += part.entries;
      bytes += part.length;
      if (parts.length > 0 && (entries > limits.entries || bytes > limits.bytes)) break;
      this.fresh.shift();
      this.count(part, -1);
      parts.push(part);
    }
    return new Shipment(parts);
  }

  takeNewest(): Shipment {
    const part = this.fresh.pop() as Part;
    this.count(part, -1);
    return new Shipment([part]);
  }

  takeDue(): Shipment {
    const [oldest] = this.rested;
    return this.pieces.pop() ?? this.remove(oldest);
  }

  remove(shipment: Shipment): Shipment {
    this.resting.get(shipment)?.();
    if (!this.resting.delete(shipment) && !this.rested.delete(shipment))
      this.pieces = this.pieces.filter((other) => other !== shipment);
    return shipment;
  }

  /** Makes a shipment due, now or after a rest. */
  put(shipment: Shipment, restMs = 0): void {
    const wake = () => {
      this.resting.delete(shipment);
      this.rested.add(shipment);
      this.onDue();
    };
    if (restMs > 0) this.resting.set(shipment, this.clock.after(restMs, wake));
    else this.pieces.push(shipment);
  }

  /** Ends every rest. */
  wake(): void {
    for (const [shipment, cancel] of this.resting) {
      cancel();
      this.rested.add(shipment);
    }
    this.resting.clear();
  }

  private count({ entries, length }: Part, sign: 1 | -1): void {
    this.freshEntries += sign * entries;
    this.freshBytes += sign * length;
  }
}

import { type BufferPool, type Pooled, pooledCopy, viewOf } from '../base/buffer-pool.js';
import { Fifo } from '../base/fifo.js';
import { getOrAdd } from '../base/maps.js';
import type { BatchLimits, Route } from './batch.js';

/** What one slice of the decision loop kept for one route. Small parts are joined when they are sent. */
export interface Part {
  readonly route: Route;
  readonly records: number;
  readonly entries: number;
  readonly length: number;
  readonly queuedAt: number;
  body: Pooled | undefined;
}

/** Keeps parts on disk until they are finished. */
export interface PartStore {
  /** Returns whether the disk took it. If not, the part must keep its body. */
  save(part: Part): boolean;
  isSaved(part: Part): boolean;
  /** Undefined if it is damaged. */
  load(part: Part): Pooled | undefined;
  finish(part: Part): void;
}

/** The parts of one route. Routes wait apart, so that a tenant whom the backend refuses holds up no other. */
export class Lane {
  readonly parts = new Fifo<Part>();
  entries = 0;
  bytes = 0;
  /** Batches being sent, and how many of them are waiting to be retried. */
  sending = 0;
  failing = 0;

  constructor(readonly route: Route) {}
}

const PART_OVERHEAD_BYTES = 500;

/** Everything that an exporter has yet to deliver. A part counts until it is finished, also while it is being sent. */
export class ExportQueue {
  readonly lanes = new Map<string, Lane>();
  bytes = 0;
  parts = 0;
  /** The size of the bodies that are in memory. */
  residentBytes = 0;
  store: PartStore | undefined;

  constructor(private readonly pool: BufferPool) {}

  get overheadBytes(): number {
    return this.parts * PART_OVERHEAD_BYTES;
  }

  /** Queues a new part. Beyond `maxResidentBytes` it is kept only on disk, if there is one. */
  add(
    route: Route,
    body: Buffer,
    counts: Pick<Part, 'records' | 'entries' | 'queuedAt'>,
    maxResidentBytes: number,
  ): void {
    const part: Part = {
      ...counts,
      route: this.lanes.get(route.id)?.route ?? route,
      length: body.length,
      body: pooledCopy(this.pool, body),
    };
    this.push(part);
    if (this.store?.save(part) && this.residentBytes > maxResidentBytes) this.dropBody(part);
  }

  push(part: Part): void {
    const lane = getOrAdd(this.lanes, part.route.id, () => new Lane(part.route));
    lane.parts.push(part);
    lane.entries += part.entries;
    lane.bytes += part.length;
    this.bytes += part.length;
    this.parts++;
    if (part.body) this.residentBytes += part.length;
  }

  /** Takes as many of a lane's oldest parts as fit in one batch, and at least one. */
  take(lane: Lane, limits: BatchLimits): Part[] {
    const taken: Part[] = [];
    let entries = 0;
    let bytes = 0;
    for (let part = lane.parts.first; part; part = lane.parts.first) {
      if (taken.length > 0 && (entries + part.entries > limits.entries || bytes + part.length > limits.bytes)) break;
      lane.parts.shift();
      taken.push(part);
      entries += part.entries;
      bytes += part.length;
    }
    lane.entries -= entries;
    lane.bytes -= bytes;
    return taken;
  }

  takeOldest(): Part | undefined {
    let oldest: Lane | undefined;
    for (const lane of this.lanes.values()) {
      const { first } = lane.parts;
      if (first && first.queuedAt < (oldest?.parts.first?.queuedAt ?? Number.POSITIVE_INFINITY)) oldest = lane;
    }
    return oldest && this.take(oldest, { entries: 0, bytes: 0 })[0];
  }

  /** Hands over a taken part's bytes. */
  claimBody(part: Part): Pooled | undefined {
    const { body } = part;
    const { store } = this;
    if (!body) return store?.load(part);
    // The disk may take it yet.
    if (store && !store.isSaved(part)) return pooledCopy(this.pool, viewOf(body));
    part.body = undefined;
    this.residentBytes -= part.length;
    return body;
  }

  finish(part: Part): void {
    this.store?.finish(part);
    this.dropBody(part);
    this.bytes -= part.length;
    this.parts--;
  }

  private dropBody(part: Part): void {
    if (!part.body) return;
    this.pool.release(part.body.buffer);
    part.body = undefined;
    this.residentBytes -= part.length;
  }
}

import type { BufferPool } from '../base/buffer-pool.js';
import { Refusal } from '../base/refusal.js';
import { type Arrival, INDEX_WIDTH, ITEMS, type RecordIndex, TRAITS, UNTRACED } from '../formats/record.js';
import type { Scanner } from '../formats/scanner.js';
import type { Announcer } from './announcer.js';
import type { HeldTraces } from './held-traces.js';
import type { Journal } from './journal.js';
import type { Memory } from './memory.js';
import type { Outlet } from './outlet.js';
import { OutputSize } from './output-size.js';
import type { Chunk } from './record-store.js';
import type { HolderTally } from './tally.js';

/** The most that the index takes for a record, here and at its judge. */
const INDEX_BYTES = 200;

/** What became of a request's records. */
export interface Receipt {
  readonly offered: number;
  /** The causes for which some were left out, by position. */
  readonly rejected: ReadonlyMap<number, string>;
  /** Accepted records with their span events and links, and how many of those belong to no trace. */
  readonly items: number;
  readonly untraced: number;
}

export interface IntakeParts {
  readonly pool: BufferPool;
  readonly scanner: Scanner;
  readonly traces: HeldTraces;
  readonly announcer: Announcer;
  readonly memory: Memory;
  readonly outlets: readonly Outlet[];
  readonly tally: HolderTally;
  journal(): Journal | undefined;
  /** Asks for a slice of the loop soon. */
  wake(): void;
}

/** The one way into a holder. */
export class Intake {
  readonly output: OutputSize;
  /** Counts accepted requests, across restarts if there is a journal. */
  serial = 0;

  constructor(private readonly parts: IntakeParts) {
    this.output = new OutputSize(parts.outlets);
  }

  get isBlocked(): boolean {
    return this.parts.outlets.some((outlet) => outlet.isFull);
  }

  get hasRoom(): boolean {
    try {
      this.parts.journal()?.admit(0);
    } catch {
      return false;
    }
    return !this.isBlocked && !this.parts.memory.isFull;
  }

  /** Throws a `Refusal` unless a request that needs `bytes` more can be taken now. */
  admit(bytes: number): void {
    const { journal, memory, wake } = this.parts;
    if (this.isBlocked) throw new Refusal('unavailable', "an exporter's queue is full; retry shortly");
    journal()?.admit(0);
    try {
      memory.admit(bytes);
    } finally {
      if (memory.isPressed) wake();
    }
  }

  /** Takes a request whole, or throws a `Refusal` and changes nothing. Either way it takes over the body's buffer. */
  accept(arrival: Arrival): Receipt {
    const { pool, scanner, traces, announcer, memory, tally, journal } = this.parts;
    const { format, body } = arrival;
    let chunk: Chunk | undefined;
    try {
      const index = scanner.scan(format, body.buffer, body.length);
      const receipt = receiptOf(index);
      if (index.count === 0) return receipt;
      this.check(arrival, index);
      const serial = ++this.serial;
      const tie = journal()?.append(arrival, serial);
      chunk = traces.add(arrival, index, serial, this.output.bytes);
      tie?.(chunk);
      if (format !== 'metrics') {
        tally.recordBytes.observe(body.length / index.count, index.count);
        tally.records.accepted += index.count;
        tally.items.accepted += receipt.items - receipt.untraced;
      }
      announcer.announceNews();
      if (receipt.untraced === 0) memory.leaveToDisk(chunk);
      return receipt;
    } finally {
      if (!chunk) pool.release(body.buffer);
    }
  }

  /** Puts back a request from the journal. It was acknowledged, so no limit applies. It is announced once all are back. */
  restore(arrival: Arrival, serial: number): Chunk | undefined {
    const { pool, scanner, traces } = this.parts;
    const { format, body } = arrival;
    let chunk: Chunk | undefined;
    try {
      const index = scanner.rescan(format, body.buffer, body.length);
      this.output.measure(arrival, index);
      if (index.count > 0) chunk = traces.add(arrival, index, serial, this.output.bytes);
    } finally {
      if (!chunk) pool.release(body.buffer);
    }
    return chunk;
  }

  private check(arrival: Arrival, index: RecordIndex): void {
    const { traces, announcer, outlets, wake } = this.parts;
    for (const outlet of outlets) outlet.admit(arrival.origin, arrival.format);
    this.output.measure(arrival, index);
    this.output.check(index, announcer.maxOutputBytes);
    this.admit(index.envelopeBytes + index.count * INDEX_BYTES);
    if (traces.urgentOutputBytes <= announcer.maxOutputBytes) return;
    wake();
    throw new Refusal('unavailable', 'very large traces are being sent on; retry shortly');
  }
}

export function receiptOf({ rows, count, offered, rejected }: RecordIndex): Receipt {
  let items = 0;
  let untraced = 0;
  for (let row = 0; row < count * INDEX_WIDTH; row += INDEX_WIDTH) {
    items += rows[row + ITEMS];
    if (rows[row + TRAITS] & UNTRACED) untraced++;
  }
  return { offered, rejected: new Map(rejected), items, untraced };
}

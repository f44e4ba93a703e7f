import type { BufferPool } from '../base/buffer-pool.js';
import type { Clock } from '../base/clock.js';
import {
  type Arrival,
  END,
  INDEX_WIDTH,
  ITEMS,
  type RecordIndex,
  ROOT,
  START,
  TRAITS,
  UNTRACED,
} from '../formats/record.js';
import { hashId, sameId } from './id-index.js';
import { type Chunk, type RecordSink, RecordStore } from './record-store.js';
import { NONE } from './rows.js';
import * as table from './trace-table.js';
import { AWAITING_ROOT, DUE_NOW, HELD, QUEUES, ROOTED, TraceTable } from './trace-table.js';

export interface Waits {
  readonly SendDelay: number;
  readonly TraceTimeout: number;
  readonly SpanLimit: number;
  readonly MaxTraceSize: number;
}

/** Why a trace does not wait. Late spans and records outside a trace take the same way out as all others. */
export const URGENCIES = ['none', 'late', 'untraced', 'stress', 'limit', 'memory'] as const;
export type Urgency = (typeof URGENCIES)[number];

/** Says of a trace that is not in the buffer whether it should wait. */
export type Triage = (id: Int32Array, at: number, hash: number) => Urgency;

const MAX_COUNTED_BYTES = 2 ** 30;
const UNTRACED_MARK = 0x7461696c;

/** Undecided traces and their deadlines. A trace goes by its row, which is valid until it is removed. */
export class TraceBuffer {
  readonly store: RecordStore;
  /** A trace whose output would be larger is due at once. */
  maxOutputBytes = Number.POSITIVE_INFINITY;
  /** The output of the traces that are due at once. */
  urgentOutputBytes = 0;
  private readonly table = new TraceTable();
  private readonly untracedId = Int32Array.of(UNTRACED_MARK, UNTRACED_MARK, 0, 0);

  constructor(
    private readonly clock: Clock,
    pool: BufferPool,
    public waits: Waits,
    private readonly triage: Triage,
  ) {
    this.store = new RecordStore(pool);
  }

  get size(): number {
    return this.table.rows.used;
  }

  /** Memory beyond the pooled buffers. */
  get overheadBytes(): number {
    return this.table.bytes + this.store.overheadBytes;
  }

  /** A trace's id is the four words of this array that start at its row. */
  get ids(): Int32Array {
    return this.table.rows.data;
  }

  /** Files every record of a request, and takes over its buffer. `serial` is unique to the request. */
  add(arrival: Arrival, index: RecordIndex, serial: number, outputBytes: Int32Array): Chunk {
    const now = this.clock.now() | 0;
    const chunk = this.store.open(arrival, index, serial, this.clock.now());
    const { rows } = index;
    let trace = NONE;
    for (let row = 0, end = index.count * INDEX_WIDTH; row < end; row += INDEX_WIDTH) {
      const flags = rows[row + TRAITS];
      if (flags & UNTRACED) trace = this.untraced(serial, now);
      // Spans of one trace tend to come side by side.
      else if (trace === NONE || !sameId(rows, row, this.ids, trace)) trace = this.open(rows, row, now);

      const data = this.ids;
      const record = this.store.add(chunk, index, row, data[trace + table.LAST_RECORD]);
      if (data[trace + table.RECORD_COUNT]++ === 0) data[trace + table.FIRST_RECORD] = record;
      data[trace + table.LAST_RECORD] = record;
      data[trace + table.ITEM_COUNT] += rows[row + ITEMS];
      data[trace + table.BYTE_COUNT] += rows[row + END] - rows[row + START];
      const output = Math.min(outputBytes[row / INDEX_WIDTH], MAX_COUNTED_BYTES - data[trace + table.OUTPUT_BYTES]);
      data[trace + table.OUTPUT_BYTES] += output;
      if (data[trace + table.URGENCY] !== 0) this.urgentOutputBytes += output;
      this.reschedule(trace, flags, now);
    }
    return chunk;
  }

  find(id: Int32Array, at = 0): number {
    return this.table.find(id, at, hashId(id, at));
  }

  /** The trace with the earliest deadline, if that has come; with `evenEarly`, whether or not. Else `NONE`. */
  nextDue(evenEarly = false): number {
    const now = this.clock.now() | 0;
    let due = NONE;
    let longestOverdue = evenEarly ? Number.NEGATIVE_INFINITY : -1;
    for (let queue = 0; queue <= DUE_NOW; queue++) {
      const trace = this.table.heads[queue];
      if (trace === NONE) continue;
      const overdue = this.overdueMs(trace, queue, now);
      if (overdue > longestOverdue) {
        due = trace;
        longestOverdue = overdue;
      }
    }
    return due;
  }

  /** The first trace that is not to wait at all, or `NONE`. */
  nextUrgent(): number {
    return this.table.heads[DUE_NOW];
  }

  /** Hands records to `sink` in order of arrival, until it is full. Returns the `from` with which to go on, or `NONE`. */
  read(trace: number, sink: RecordSink, from = this.ids[trace + table.FIRST_RECORD]): number {
    return this.store.readTrace(from, sink);
  }

  /** Whether it has waited as long as it is meant to, or is too large to wait. */
  isDue(trace: number): boolean {
    const queue = this.ids[trace + table.QUEUE];
    if (queue >= DUE_NOW) return !['none', 'memory'].includes(this.urgencyOf(trace));
    return this.overdueMs(trace, queue, this.clock.now() | 0) >= 0;
  }

  remove(trace: number): void {
    if (this.ids[trace + table.URGENCY] !== 0) this.urgentOutputBytes -= this.outputBytes(trace);
    this.store.finish(this.ids[trace + table.FIRST_RECORD]);
    this.table.remove(trace);
  }

  forEach(visit: (trace: number) => void): void {
    for (const queue of QUEUES) this.table.forEach(queue, visit);
  }

  /** Sets a due trace aside until `releaseHeld`. */
  hold(trace: number): void {
    this.table.move(trace, HELD, this.clock.now() | 0);
  }

  releaseHeld(): void {
    this.table.forEach(HELD, (trace) => this.table.move(trace, DUE_NOW, this.clock.now() | 0));
  }

  /** For a waiting trace whose verdict has come from elsewhere. */
  markLate(trace: number): void {
    this.hurry(trace, 'late', this.clock.now() | 0);
  }

  hashOf(trace: number): number {
    return this.ids[trace + table.HASH];
  }

  urgencyOf(trace: number): Urgency {
    return URGENCIES[this.ids[trace + table.URGENCY]];
  }

  ageMs(trace: number): number {
    return ((this.clock.now() | 0) - this.ids[trace + table.FIRST_SEEN]) | 0;
  }

  outputBytes(trace: number): number {
    return this.ids[trace + table.OUTPUT_BYTES];
  }

  recordCount(trace: number): number {
    return this.ids[trace + table.RECORD_COUNT];
  }

  /** Makes the heaviest traces due, until they hold `share` of the waiting bytes. Size and age both weigh. */
  hurryHeaviest(share: number): void {
    const data = this.ids;
    const now = this.clock.now() | 0;
    const classOf = (trace: number) => {
      const quarters = Math.floor((4 * ((now - data[trace + table.FIRST_SEEN]) | 0)) / this.waits.TraceTimeout);
      return Math.floor(4 * Math.log2(1 + data[trace + table.BYTE_COUNT] * (1 + quarters)));
    };
    // Two passes over classes of weight do the work of a sort, without its stall.
    const bytesByClass = new Float64Array(256);
    for (const queue of [AWAITING_ROOT, ROOTED, HELD]) {
      this.table.forEach(queue, (trace) => {
        bytesByClass[classOf(trace)] += data[trace + table.BYTE_COUNT];
      });
    }
    let wanted = share * this.store.waitingBytes;
    let lightest = bytesByClass.length - 1;
    for (; lightest > 0 && bytesByClass[lightest] < wanted; lightest--) wanted -= bytesByClass[lightest];
    // Among equals, those with a root go first: they are likely to be whole.
    for (const queue of [HELD, ROOTED, AWAITING_ROOT]) {
      this.table.forEach(queue, (trace) => {
        const weightClass = classOf(trace);
        if (weightClass < lightest || (weightClass === lightest && wanted <= 0)) return;
        if (weightClass === lightest) wanted -= data[trace + table.BYTE_COUNT];
        this.hurry(trace, 'memory', now);
      });
    }
  }

  private overdueMs(trace: number, queue: number, now: number): number {
    const wait = queue === DUE_NOW ? 0 : queue === ROOTED ? this.waits.SendDelay : this.waits.TraceTimeout;
    return ((now - this.ids[trace + table.SINCE]) | 0) - wait;
  }

  private open(id: Int32Array, at: number, now: number, urgency?: Urgency): number {
    const hash = hashId(id, at);
    const known = this.table.find(id, at, hash);
    if (known !== NONE) return known;
    const reason = urgency ?? this.triage(id, at, hash);
    const trace = this.table.add(id, at, hash, AWAITING_ROOT, now);
    if (reason !== 'none') this.hurry(trace, reason, now);
    return trace;
  }

  /** The records of a request that have no trace id are filed together, under an id made from its serial. */
  private untraced(serial: number, now: number): number {
    this.untracedId[2] = serial / 2 ** 32;
    this.untracedId[3] = serial;
    return this.open(this.untracedId, 0, now, 'untraced');
  }

  /** A deadline only ever moves earlier. */
  private reschedule(trace: number, flags: number, now: number): void {
    const { ids: data, waits } = this;
    const queue = data[trace + table.QUEUE];
    if (queue >= DUE_NOW) return;
    if (
      data[trace + table.ITEM_COUNT] > waits.SpanLimit ||
      data[trace + table.BYTE_COUNT] > waits.MaxTraceSize ||
      data[trace + table.OUTPUT_BYTES] > this.maxOutputBytes
    ) {
      this.hurry(trace, 'limit', now);
    } else if (flags & ROOT && queue === AWAITING_ROOT) {
      const age = (now - data[trace + table.SINCE]) | 0;
      if (age + waits.SendDelay < waits.TraceTimeout) this.table.move(trace, ROOTED, now);
    }
  }

  private hurry(trace: number, urgency: Urgency, now: number): void {
    if (this.ids[trace + table.URGENCY] === 0) this.urgentOutputBytes += this.outputBytes(trace);
    this.ids[trace + table.URGENCY] = URGENCIES.indexOf(urgency);
    this.table.move(trace, DUE_NOW, now);
  }
}

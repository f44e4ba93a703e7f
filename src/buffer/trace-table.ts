import { copyId, IdIndex } from './id-index.js';
import { NONE, Rows } from './rows.js';

/** Columns of a trace's row, after the four of its id. */
export const FIRST_RECORD = 4;
export const LAST_RECORD = 5;
export const ITEM_COUNT = 6;
export const RECORD_COUNT = 7;
export const BYTE_COUNT = 8;
export const FIRST_SEEN = 9;
export const HASH = 10;
/** An estimate of what it becomes if it is kept. */
export const OUTPUT_BYTES = 11;
export const QUEUE = 12;
/** When it joined its queue. */
export const SINCE = 13;
const PREVIOUS = 14;
const NEXT = 15;
/** Why the trace is in `DUE_NOW`. */
export const URGENCY = 16;

/** Each trace stands in one queue. All in a queue wait equally long, so each is in order of deadline without a heap. */
export const AWAITING_ROOT = 0;
export const ROOTED = 1;
export const DUE_NOW = 2;
/** Due, but not to be decided here or not yet. */
export const HELD = 3;
export const QUEUES = [AWAITING_ROOT, ROOTED, DUE_NOW, HELD];

/** Undecided traces, by id and in queues. Times are milliseconds modulo 2^32: subtract them with `| 0`. */
export class TraceTable {
  readonly rows = new Rows(17, NEXT);
  readonly heads = new Int32Array(QUEUES.length).fill(NONE);
  private readonly tails = new Int32Array(QUEUES.length).fill(NONE);
  private readonly index = new IdIndex(this.rows);

  get bytes(): number {
    return this.rows.usedBytes + this.index.bytes;
  }

  find(id: Int32Array, at: number, hash: number): number {
    return this.index.find(id, at, hash);
  }

  add(id: Int32Array, at: number, hash: number, queue: number, now: number): number {
    const trace = this.rows.take();
    const { data } = this.rows;
    copyId(id, at, data, trace);
    data[trace + FIRST_RECORD] = data[trace + LAST_RECORD] = NONE;
    data[trace + ITEM_COUNT] = data[trace + RECORD_COUNT] = data[trace + BYTE_COUNT] = data[trace + URGENCY] = 0;
    data[trace + OUTPUT_BYTES] = 0;
    data[trace + FIRST_SEEN] = now;
    data[trace + HASH] = hash;
    this.index.add(trace, hash);
    this.link(trace, queue, now);
    return trace;
  }

  move(trace: number, queue: number, now: number): void {
    this.unlink(trace);
    this.link(trace, queue, now);
  }

  remove(trace: number): void {
    this.unlink(trace);
    this.index.remove(trace, this.rows.data[trace + HASH]);
    this.rows.free(trace);
  }

  /** Visits a queue from its head. The visitor may move or remove the trace that it is given. */
  forEach(queue: number, visit: (trace: number) => void): void {
    for (let trace = this.heads[queue]; trace !== NONE; ) {
      const next = this.rows.data[trace + NEXT];
      visit(trace);
      trace = next;
    }
  }

  private link(trace: number, queue: number, now: number): void {
    const { data } = this.rows;
    const tail = this.tails[queue];
    data[trace + QUEUE] = queue;
    data[trace + SINCE] = now;
    data[trace + PREVIOUS] = tail;
    data[trace + NEXT] = NONE;
    if (tail === NONE) this.heads[queue] = trace;
    else data[tail + NEXT] = trace;
    this.tails[queue] = trace;
  }

  private unlink(trace: number): void {
    const { data } = this.rows;
    const queue = data[trace + QUEUE];
    const previous = data[trace + PREVIOUS];
    const next = data[trace + NEXT];
    if (previous === NONE) this.heads[queue] = next;
    else data[previous + NEXT] = next;
    if (next === NONE) this.tails[queue] = previous;
    else data[next + PREVIOUS] = previous;
  }
}

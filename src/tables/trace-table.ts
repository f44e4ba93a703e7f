import { copyId, IdIndex } from './id-index.js';
import { NONE, Rows } from './rows.js';

/** Columns of a trace's row, after the four of its id. */
export const HASH = 4;
export const FIRST_SEEN = 5;
export const QUEUE = 6;
/** When it joined its queue. */
export const SINCE = 7;
const PREVIOUS = 8;
const NEXT = 9;
/** The first column that is the table's user's. */
export const OWN = 10;

/**
 * Traces by id, each in one of a few queues. All in a queue wait equally long, so each is in order of deadline without a
 * heap. A trace goes by its row. Times are milliseconds modulo 2^32: subtract them with `| 0`.
 */
export class TraceTable {
  readonly rows: Rows;
  readonly heads: Int32Array;
  private readonly tails: Int32Array;
  private readonly index: IdIndex;

  /** A new row's own columns start as `defaults`. */
  constructor(
    queues: number,
    private readonly defaults: readonly number[],
  ) {
    this.rows = new Rows(OWN + defaults.length, NEXT);
    this.heads = new Int32Array(queues).fill(NONE);
    this.tails = new Int32Array(queues).fill(NONE);
    this.index = new IdIndex(this.rows);
  }

  get bytes(): number {
    return this.rows.usedBytes + this.index.bytes;
  }

  find(id: Int32Array, at: number, hash: number): number {
    return this.index.find(id, at, hash);
  }

  add(id: Int32Array, at: number, hash: number, queue: number, now: number): number {
    const trace = this.rows.take();
    const { data } = this.rows;
    const { defaults } = this;
    copyId(id, at, data, trace);
    for (let column = 0; column < defaults.length; column++) data[trace + OWN + column] = defaults[column];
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

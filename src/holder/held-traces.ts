import type { BufferPool } from '../base/buffer-pool.js';
import type { Clock } from '../base/clock.js';
import { grown } from '../base/numbers.js';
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
import { hashId, sameId } from '../tables/id-index.js';
import { NONE } from '../tables/rows.js';
import { FIRST_SEEN, OWN, QUEUE, TraceTable } from '../tables/trace-table.js';
import { type Chunk, type RecordSink, RecordStore } from './record-store.js';

/** Each trace stands in one queue: its judge has yet to be told, has been, has answered, or it is on its way to a peer. */
export const [UNANNOUNCED, WAITING, JUDGED, MOVING] = [0, 1, 2, 3];

/** Columns of a trace's row. */
export const FIRST_RECORD = OWN;
const LAST_RECORD = OWN + 1;
export const RECORD_COUNT = OWN + 2;
export const ITEM_COUNT = OWN + 3;
export const BYTE_COUNT = OWN + 4;
/** An estimate of what it becomes if it is kept. */
export const OUTPUT_BYTES = OWN + 5;
export const CLAIM = OWN + 6;
export const FLAGS = OWN + 7;
/** Its place in `news`, while a request is being filed. */
const NEWS = OWN + 8;
export const WIDTH = OWN + 9;

export const [HAS_ROOT, IS_UNTRACED, IS_LATE, IS_TOO_LARGE, IS_EVICTED] = [1, 2, 4, 8, 16];
const IS_URGENT = IS_UNTRACED | IS_TOO_LARGE | IS_EVICTED;

/** What the last request added to one trace: the trace, its first new record, and the amounts. */
export const [NEWS_TRACE, NEWS_FIRST, NEWS_RECORDS, NEWS_ITEMS, NEWS_BYTES, NEWS_WIDTH] = [0, 1, 2, 3, 4, 5];

const MAX_COUNTED_BYTES = 2 ** 30;
const UNTRACED_MARK = 0x7461696c;

/** The records that this process holds, by trace. A trace goes by its row, which is valid until it is removed. */
export class HeldTraces {
  readonly store: RecordStore;
  readonly table = new TraceTable(4, [NONE, NONE, 0, 0, 0, 0, NONE, 0, NONE]);
  news = new Int32Array(1024 * NEWS_WIDTH);
  newsLength = 0;
  /** The output of the traces that are to leave at once. */
  urgentOutputBytes = 0;
  private readonly untracedId = Int32Array.of(UNTRACED_MARK, UNTRACED_MARK, 0, 0);

  constructor(
    private readonly clock: Clock,
    pool: BufferPool,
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

  /** The rows. A trace's id is the four words that start at its own. */
  get data(): Int32Array {
    return this.table.rows.data;
  }

  /** Files every record of a request, takes over its buffer, and fills `news`. `serial` is unique to the request. */
  add(arrival: Arrival, index: RecordIndex, serial: number, outputBytes: Int32Array): Chunk {
    const now = this.clock.now() | 0;
    const chunk = this.store.open(arrival, index, serial, this.clock.now());
    const { rows } = index;
    let trace = NONE;
    this.newsLength = 0;
    for (let position = 0, row = 0; position < index.count; position++, row += INDEX_WIDTH) {
      const flags = rows[row + TRAITS];
      if (flags & UNTRACED) trace = this.untraced(serial, now);
      // Spans of one trace tend to come side by side.
      else if (trace === NONE || !sameId(rows, row, this.data, trace)) trace = this.open(rows, row, now);

      const { data } = this;
      const record = this.store.add(chunk, index, row, data[trace + LAST_RECORD]);
      const bytes = rows[row + END] - rows[row + START];
      const output = Math.min(outputBytes[position], MAX_COUNTED_BYTES - data[trace + OUTPUT_BYTES]);
      if (data[trace + RECORD_COUNT]++ === 0) data[trace + FIRST_RECORD] = record;
      data[trace + LAST_RECORD] = record;
      data[trace + ITEM_COUNT] += rows[row + ITEMS];
      data[trace + BYTE_COUNT] += bytes;
      data[trace + OUTPUT_BYTES] += output;
      if (flags & ROOT) data[trace + FLAGS] |= HAS_ROOT;
      if (data[trace + FLAGS] & IS_URGENT) this.urgentOutputBytes += output;

      const entry = data[trace + NEWS] === NONE ? this.openNews(trace, record) : data[trace + NEWS];
      const { news } = this;
      news[entry + NEWS_RECORDS]++;
      news[entry + NEWS_ITEMS] += rows[row + ITEMS];
      news[entry + NEWS_BYTES] += bytes;
    }
    for (let entry = 0; entry < this.newsLength; entry += NEWS_WIDTH) this.data[this.news[entry] + NEWS] = NONE;
    return chunk;
  }

  find(id: Int32Array, at = 0): number {
    return this.table.find(id, at, hashId(id, at));
  }

  /** Hands records to `sink` in order of arrival, until it is full. Returns the `from` with which to go on, or `NONE`. */
  read(trace: number, sink: RecordSink, from = this.data[trace + FIRST_RECORD]): number {
    return this.store.readTrace(from, sink);
  }

  queueOf(trace: number): number {
    return this.data[trace + QUEUE];
  }

  move(trace: number, queue: number): void {
    this.table.move(trace, queue, this.clock.now() | 0);
  }

  flag(trace: number, flag: number): void {
    const { data } = this;
    if (flag & IS_URGENT && !(data[trace + FLAGS] & IS_URGENT)) this.urgentOutputBytes += data[trace + OUTPUT_BYTES];
    data[trace + FLAGS] |= flag;
  }

  ageMs(trace: number): number {
    return ((this.clock.now() | 0) - this.data[trace + FIRST_SEEN]) | 0;
  }

  remove(trace: number): void {
    const { data } = this;
    if (data[trace + FLAGS] & IS_URGENT) this.urgentOutputBytes -= data[trace + OUTPUT_BYTES];
    this.store.finish(data[trace + FIRST_RECORD]);
    this.table.remove(trace);
  }

  /** Visits the heaviest waiting traces, until they hold `share` of the waiting bytes. Size and age both weigh. */
  forHeaviest(share: number, timeoutMs: number, visit: (trace: number) => void): void {
    const { data, table } = this;
    const classOf = (trace: number) =>
      Math.floor(4 * Math.log2(1 + data[trace + BYTE_COUNT] * (1 + Math.floor((4 * this.ageMs(trace)) / timeoutMs))));
    // Passes over classes of weight do the work of a sort, without its stall.
    const bytesByClass = new Float64Array(256);
    table.forEach(WAITING, (trace) => {
      if (!(data[trace + FLAGS] & IS_EVICTED)) bytesByClass[classOf(trace)] += data[trace + BYTE_COUNT];
    });
    let wanted = share * this.store.waitingBytes;
    let lightest = bytesByClass.length - 1;
    for (; lightest > 0 && bytesByClass[lightest] < wanted; lightest--) wanted -= bytesByClass[lightest];
    // Among equals, those with a root go first: they are likely to be whole.
    for (const root of [HAS_ROOT, 0]) {
      table.forEach(WAITING, (trace) => {
        const weightClass = (data[trace + FLAGS] & (HAS_ROOT | IS_EVICTED)) === root ? classOf(trace) : -1;
        if (weightClass < lightest || (weightClass === lightest && wanted <= 0)) return;
        if (weightClass === lightest) wanted -= data[trace + BYTE_COUNT];
        visit(trace);
      });
    }
  }

  private open(id: Int32Array, at: number, now: number): number {
    const hash = hashId(id, at);
    const known = this.table.find(id, at, hash);
    return known === NONE ? this.table.add(id, at, hash, UNANNOUNCED, now) : known;
  }

  /** The records of a request that have no trace id are filed together, under an id made from its serial. They need no verdict. */
  private untraced(serial: number, now: number): number {
    this.untracedId[2] = serial / 2 ** 32;
    this.untracedId[3] = serial;
    const trace = this.open(this.untracedId, 0, now);
    if (this.queueOf(trace) === JUDGED) return trace;
    this.flag(trace, IS_UNTRACED);
    this.move(trace, JUDGED);
    return trace;
  }

  private openNews(trace: number, record: number): number {
    const entry = this.newsLength;
    if (entry === this.news.length) this.news = grown(this.news);
    const { news } = this;
    news[entry + NEWS_TRACE] = trace;
    news[entry + NEWS_FIRST] = record;
    news[entry + NEWS_RECORDS] = news[entry + NEWS_ITEMS] = news[entry + NEWS_BYTES] = 0;
    this.data[trace + NEWS] = entry;
    this.newsLength += NEWS_WIDTH;
    return entry;
  }
}

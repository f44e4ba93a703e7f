import { type BufferPool, NO_BYTES } from '../base/buffer-pool.js';
import { ByteWriter } from '../base/byte-writer.js';
import type { StoredRecord } from '../formats/item.js';
import type { Envelope } from '../formats/otlp/envelope.js';
import type { Arrival } from '../formats/record.js';
import {
  ANONYMOUS,
  END,
  FLAG_BITS,
  type Format,
  INDEX_WIDTH,
  type Origin,
  originBytes,
  type RecordIndex,
  START,
  TRAITS,
} from '../formats/record.js';
import { checkRecord } from '../formats/scanner.js';
import { NONE, Rows } from '../tables/rows.js';

/** A request's copy on disk. */
export interface Backing {
  /** Fills `into` from offset `start` of the request. */
  read(into: Buffer, start: number): void;
  release(): void;
}

export interface RecordSink {
  readonly isFull?: boolean;
  add(record: StoredRecord): void;
}

/** A request's bytes, held for as long as one of its records waits. */
export class Chunk {
  firstRecord = NONE;
  lastRecord = NONE;
  /** Rows in the chain, finished or not. */
  rows = 0;
  waiting = 0;
  waitingBytes = 0;
  backing: Backing | undefined = undefined;

  constructor(
    readonly slot: number,
    readonly serial: number,
    readonly format: Format,
    readonly origin: Origin,
    /** Empty when the records are only on disk. */
    public buffer: Buffer,
    public envelopes: (Envelope | undefined)[],
    public overheadBytes: number,
    readonly arrivedAt: number,
  ) {}
}

const CHUNK_OVERHEAD_BYTES = 600;
/** Reading this much more costs less than another call. */
const MAX_GAP_BYTES = 2048;
const MAX_READ_AHEAD_BYTES = 2 ** 18;

/** Columns of a record's row. A finished record has `NONE` for its chunk. */
const CHUNK = 0;
const FROM = 1;
const TO = 2;
const RECORD_TRAITS = 3;
const NEXT_IN_TRACE = 4;
const NEXT_IN_CHUNK = 5;

/** The bytes of waiting records. A record is a row that points into the request it came in. */
export class RecordStore {
  waiting = 0;
  waitingBytes = 0;
  residentBytes = 0;
  /** The chunks that are in memory, oldest first. */
  readonly resident = new Set<Chunk>();
  private readonly rows = new Rows(6, NEXT_IN_CHUNK);
  private readonly bySlot: (Chunk | undefined)[] = [];
  private readonly freeSlots: number[] = [];
  private chunkOverheadBytes = 0;
  private readonly readBack = new ByteWriter();
  /** The range of a chunk that was last read back, and how far from there its copy lies. */
  private readonly ahead = { chunk: undefined as Chunk | undefined, start: 0, end: 0, shift: 0 };
  private readonly cursor: StoredRecord = {
    format: 'traces',
    origin: ANONYMOUS,
    envelope: undefined,
    bytes: NO_BYTES,
    start: 0,
    end: 0,
    flags: 0,
  };

  constructor(private readonly pool: BufferPool) {}

  /** Memory beyond the pooled buffers. */
  get overheadBytes(): number {
    return this.rows.usedBytes + this.chunkOverheadBytes;
  }

  /** Takes over the arrival's buffer. At least one record must follow. */
  open({ format, origin, body }: Arrival, index: RecordIndex, serial: number, now: number): Chunk {
    const slot = this.freeSlots.pop() ?? this.bySlot.length;
    const overheadBytes = CHUNK_OVERHEAD_BYTES + index.envelopeBytes + originBytes(origin);
    const chunk = new Chunk(slot, serial, format, origin, body.buffer, index.envelopes, overheadBytes, now);
    this.bySlot[slot] = chunk;
    this.resident.add(chunk);
    this.residentBytes += body.buffer.length;
    this.chunkOverheadBytes += overheadBytes;
    return chunk;
  }

  /** Adds the record at `indexRow`, after `previous` in its trace, and returns it. */
  add(chunk: Chunk, { rows: from }: RecordIndex, indexRow: number, previous: number): number {
    const record = this.rows.take();
    const { data } = this.rows;
    data[record + CHUNK] = chunk.slot;
    data[record + FROM] = from[indexRow + START];
    data[record + TO] = from[indexRow + END];
    data[record + RECORD_TRAITS] = from[indexRow + TRAITS];
    data[record + NEXT_IN_TRACE] = NONE;
    if (previous !== NONE) data[previous + NEXT_IN_TRACE] = record;
    this.chain(chunk, record);
    this.count(chunk, 1, from[indexRow + END] - from[indexRow + START]);
    return record;
  }

  /**
   * Hands over a trace's records in order of arrival, until `sink` is full. Their bytes are valid until the next read.
   * Returns the record to go on from, or `NONE`.
   */
  readTrace(first: number, sink: RecordSink): number {
    this.forgetReadBack();
    let record = first;
    for (; record !== NONE && !sink.isFull; record = this.rows.data[record + NEXT_IN_TRACE])
      sink.add(this.read(record));
    return record;
  }

  readChunk(chunk: Chunk, sink: RecordSink): void {
    this.forgetReadBack();
    for (const record of this.prune(chunk)) sink.add(this.read(record));
  }

  private read(record: number): StoredRecord {
    const { data } = this.rows;
    const { cursor } = this;
    const chunk = this.chunkOf(record);
    const traits = data[record + RECORD_TRAITS];
    cursor.format = chunk.format;
    cursor.origin = chunk.origin;
    cursor.envelope = chunk.envelopes.length > 0 ? chunk.envelopes[traits >> FLAG_BITS] : undefined;
    cursor.flags = traits & ((1 << FLAG_BITS) - 1);
    cursor.bytes = chunk.buffer;
    cursor.start = data[record + FROM];
    cursor.end = data[record + TO];
    if (chunk.buffer === NO_BYTES) this.readFromDisk(chunk, record);
    return cursor;
  }

  /** Points the cursor at a copy. The trace's next records come with it, for as long as they lie close by. */
  private readFromDisk(chunk: Chunk, record: number): void {
    const { readBack, cursor, ahead } = this;
    const { data } = this.rows;
    if (ahead.chunk !== chunk || cursor.start < ahead.start || cursor.end > ahead.end) {
      let { end } = cursor;
      for (
        let next = data[record + NEXT_IN_TRACE];
        next !== NONE && data[next + CHUNK] === chunk.slot;
        next = data[next + NEXT_IN_TRACE]
      ) {
        if (
          data[next + FROM] < end ||
          data[next + FROM] - end > MAX_GAP_BYTES ||
          end - cursor.start > MAX_READ_AHEAD_BYTES
        )
          break;
        end = data[next + TO];
      }
      const at = readBack.claim(end - cursor.start);
      (chunk.backing as Backing).read(readBack.buffer.subarray(at, readBack.length), cursor.start);
      Object.assign(ahead, { chunk, start: cursor.start, end, shift: at - cursor.start });
    }
    cursor.bytes = readBack.buffer;
    cursor.start += ahead.shift;
    cursor.end += ahead.shift;
    checkRecord(cursor);
  }

  private forgetReadBack(): void {
    this.readBack.reset();
    this.ahead.chunk = undefined;
  }

  /** Lets go of a trace's records, and of each request that has no others. */
  finish(first: number): void {
    const { data } = this.rows;
    for (let record = first; record !== NONE; record = data[record + NEXT_IN_TRACE]) {
      const chunk = this.chunkOf(record);
      data[record + CHUNK] = NONE;
      this.count(chunk, -1, data[record + FROM] - data[record + TO]);
      if (chunk.waiting === 0) this.close(chunk);
    }
  }

  /** Moves a chunk's waiting records to a buffer of their own size, so that stragglers do not pin a large request. */
  compact(chunk: Chunk): void {
    const { data } = this.rows;
    const old = chunk.buffer;
    chunk.buffer = this.pool.take(chunk.waitingBytes);
    let at = 0;
    for (const record of this.prune(chunk)) {
      const length = old.copy(chunk.buffer, at, data[record + FROM], data[record + TO]);
      data[record + FROM] = at;
      at += length;
      data[record + TO] = at;
    }
    this.residentBytes += chunk.buffer.length - old.length;
    this.pool.release(old);
  }

  clearFlag(flag: number): void {
    const { data, width } = this.rows;
    for (let record = 0; record < data.length; record += width) data[record + RECORD_TRAITS] &= ~flag;
  }

  /** Lets go of a chunk's bytes, which its backing has too. */
  spill(chunk: Chunk): void {
    this.unload(chunk);
    if (chunk.waiting < chunk.rows) this.prune(chunk);
  }

  /** Points a chunk's waiting records at a new request on disk, which `index` describes and which has just those. */
  rehouse(chunk: Chunk, index: RecordIndex): void {
    const { data } = this.rows;
    this.spill(chunk);
    for (const [position, record] of this.prune(chunk).entries()) {
      data[record + FROM] = index.rows[position * INDEX_WIDTH + START];
      data[record + TO] = index.rows[position * INDEX_WIDTH + END];
    }
  }

  /** Frees the rows and envelopes of a chunk's finished records, and returns the others. */
  private prune(chunk: Chunk): number[] {
    const { data } = this.rows;
    const waiting: number[] = [];
    const envelopes = new Array<Envelope | undefined>(chunk.envelopes.length).fill(undefined);
    for (let record = chunk.firstRecord, left = chunk.rows; left > 0; left--) {
      const next = data[record + NEXT_IN_CHUNK];
      if (data[record + CHUNK] === NONE) this.rows.free(record);
      else waiting.push(record);
      record = next;
    }
    chunk.rows = 0;
    for (const record of waiting) {
      this.chain(chunk, record);
      const number = data[record + RECORD_TRAITS] >> FLAG_BITS;
      if (number < envelopes.length) envelopes[number] = chunk.envelopes[number];
    }
    chunk.envelopes = envelopes;
    return waiting;
  }

  private chunkOf(record: number): Chunk {
    return this.bySlot[this.rows.data[record + CHUNK]] as Chunk;
  }

  private chain(chunk: Chunk, record: number): void {
    if (chunk.rows++ === 0) chunk.firstRecord = record;
    else this.rows.data[chunk.lastRecord + NEXT_IN_CHUNK] = record;
    chunk.lastRecord = record;
  }

  private count(chunk: Chunk, records: number, bytes: number): void {
    chunk.waiting += records;
    chunk.waitingBytes += bytes;
    if (chunk.format !== 'metrics') this.waiting += records;
    this.waitingBytes += bytes;
  }

  private unload(chunk: Chunk): void {
    this.residentBytes -= chunk.buffer.length;
    this.pool.release(chunk.buffer);
    chunk.buffer = NO_BYTES;
    this.resident.delete(chunk);
  }

  private close(chunk: Chunk): void {
    this.unload(chunk);
    this.rows.free(chunk.firstRecord, chunk.lastRecord, chunk.rows);
    this.chunkOverheadBytes -= chunk.overheadBytes;
    this.bySlot[chunk.slot] = undefined;
    this.freeSlots.push(chunk.slot);
    chunk.backing?.release();
  }
}

import { ByteWriter } from '../../base/byte-writer.js';
import { MAX_DEPTH, malformed, tooDeep } from '../../base/refusal.js';
import { integerValue, type Value } from '../fields.js';
import type { AnyValue } from '../otlp/any-value.js';
import { readText } from '../text.js';

export const NIL = 0;
export const BOOLEAN = 1;
export const UNSIGNED = 2;
export const SIGNED = 3;
export const FLOAT = 4;
export const STRING = 5;
export const BINARY = 6;
export const EXTENSION = 7;
export const ARRAY = 8;
export const MAP = 9;

/** For the markers 0xc0 to 0xdf: the type, the width of the length, and the payload's size if it is fixed. */
// biome-ignore format: a table
const MARKERS = [
  [NIL, 0, 0], [-1, 0, 0], [BOOLEAN, 0, 0], [BOOLEAN, 0, 0],
  [BINARY, 1, 0], [BINARY, 2, 0], [BINARY, 4, 0],
  [EXTENSION, 1, 1], [EXTENSION, 2, 1], [EXTENSION, 4, 1],
  [FLOAT, 0, 4], [FLOAT, 0, 8],
  [UNSIGNED, 0, 1], [UNSIGNED, 0, 2], [UNSIGNED, 0, 4], [UNSIGNED, 0, 8],
  [SIGNED, 0, 1], [SIGNED, 0, 2], [SIGNED, 0, 4], [SIGNED, 0, 8],
  [EXTENSION, 0, 2], [EXTENSION, 0, 3], [EXTENSION, 0, 5], [EXTENSION, 0, 9], [EXTENSION, 0, 17],
  [STRING, 1, 0], [STRING, 2, 0], [STRING, 4, 0],
  [ARRAY, 2, 0], [ARRAY, 4, 0], [MAP, 2, 0], [MAP, 4, 0],
];
const [TYPES, LENGTH_WIDTHS, FIXED_SIZES] = [0, 1, 2].map((column) => Int8Array.from(MARKERS, (row) => row[column]));

export interface Timestamp {
  readonly seconds: number;
  readonly nanos: number;
}

/** Steps through msgpack values without building them. Every read is checked against the end. */
export class MsgpackReader {
  type = NIL;
  /** The members of an array, or the pairs of a map. They follow as values of their own. */
  count = 0;
  /** The current value's payload. The next value begins at `end`. */
  start = 0;
  end = 0;

  constructor(
    public bytes: Buffer,
    start = 0,
    private limit = bytes.length,
  ) {
    this.end = start;
  }

  reset(bytes: Buffer, start: number, limit: number): this {
    this.bytes = bytes;
    this.end = start;
    this.limit = limit;
    return this;
  }

  /** Reads one value's header, and returns its type. */
  next(): number {
    const at = this.end;
    const marker = this.bytes[at];
    this.start = this.end = at + 1;
    if (marker >= 0xa0 && marker < 0xc0) {
      this.type = STRING;
      this.end += marker & 0x1f;
    } else if (marker >= 0xc0 && marker < 0xe0) this.readMarked(marker - 0xc0, at);
    else if (marker >= 0x80 && marker < 0xa0) {
      this.type = marker < 0x90 ? MAP : ARRAY;
      this.count = marker & 0x0f;
    } else {
      this.type = SIGNED;
      this.start = at;
    }
    if (this.end > this.limit) throw malformed('invalid msgpack: a value is cut short', at);
    return this.type;
  }

  private readMarked(row: number, at: number): void {
    const type = TYPES[row];
    if (type < 0) throw malformed('invalid msgpack: 0xc1 is no value', at);
    let length = 0;
    for (let width = LENGTH_WIDTHS[row]; width > 0; width--) length = length * 256 + this.bytes[this.start++];
    if (!(length <= this.limit)) throw malformed('invalid msgpack: a value is cut short', at);
    this.type = type;
    this.count = length;
    this.end = this.start + (type >= ARRAY ? 0 : length + FIXED_SIZES[row]);
  }

  /** Reads the next value, which must be a string. Some encoders write keys as binary. */
  key(): void {
    const at = this.end;
    const length = this.bytes[at] - 0xa0;
    if (length >= 0 && length < 32 && at + length < this.limit) {
      this.start = at + 1;
      this.end = at + 1 + length;
      return;
    }
    const type = this.next();
    if (type !== STRING && type !== BINARY) throw malformed('a key must be a string', this.start);
  }

  /** Steps over the members of the current value, if it has any. */
  skipMembers(depth: number): void {
    const { type, count } = this;
    if (type < ARRAY) return;
    if (depth > MAX_DEPTH) throw tooDeep(this.start);
    for (let left = count; left > 0; left--) {
      if (type === MAP) this.key();
      if (this.next() >= ARRAY) this.skipMembers(depth + 1);
    }
  }

  text(): string {
    return readText(this.bytes, this.start, this.end);
  }

  /** The current value if it is nil, a boolean, a number or a string. */
  scalar(): Value | undefined {
    const { bytes, type, start } = this;
    const size = this.end - start;
    if (type === STRING) return this.text();
    if (type === FLOAT) return size === 8 ? bytes.readDoubleBE(start) : bytes.readFloatBE(start);
    if (type === SIGNED) return size === 8 ? bytes.readBigInt64BE(start) : integerValue(bytes.readIntBE(start, size));
    if (type === UNSIGNED)
      return size === 8 ? bytes.readBigUInt64BE(start) : integerValue(bytes.readUIntBE(start, size));
    if (type === BOOLEAN) return bytes[start - 1] === 0xc3;
    return type === NIL ? null : undefined;
  }

  /** Decodes the current value, members and all. */
  decode(): AnyValue {
    const { type, count } = this;
    if (type === ARRAY) return Array.from({ length: count }, () => this.decodeNext());
    if (type === MAP) {
      const map = new Map<string, AnyValue>();
      for (let left = count; left > 0; left--) {
        this.key();
        map.set(this.text(), this.decodeNext());
      }
      return map;
    }
    if (type !== BINARY && type !== EXTENSION) return this.scalar();
    const time = this.timestamp();
    return (
      (time && new Date(time.seconds * 1e3 + time.nanos / 1e6).toJSON()) ?? this.bytes.subarray(this.start, this.end)
    );
  }

  decodeNext(): AnyValue {
    this.next();
    return this.decode();
  }

  /** The current value if it is a timestamp: the standard extension, or the one of Go's tinylib. */
  timestamp(): Timestamp | undefined {
    if (this.type !== EXTENSION) return undefined;
    const { bytes } = this;
    const at = this.start + 1;
    const size = this.end - at;
    const extension = bytes.readInt8(this.start);
    if (extension === 5 && size === 12)
      return { seconds: Number(bytes.readBigInt64BE(at)), nanos: bytes.readUInt32BE(at + 8) };
    if (extension !== -1) return undefined;
    if (size === 4) return { seconds: bytes.readUInt32BE(at), nanos: 0 };
    if (size === 12) return { seconds: Number(bytes.readBigInt64BE(at + 4)), nanos: bytes.readUInt32BE(at) };
    if (size !== 8) return undefined;
    return { seconds: (bytes[at + 3] & 3) * 2 ** 32 + bytes.readUInt32BE(at + 4), nanos: bytes.readUInt32BE(at) >>> 2 };
  }
}

export const ARRAY_HEADER_BYTES = 5;

export class MsgpackWriter extends ByteWriter {
  /** Opens an array or map whose size is not yet known. Pass the result to `close`. */
  open(type: typeof ARRAY | typeof MAP): number {
    this.byte(type === ARRAY ? 0xdd : 0xdf);
    return this.claim(4);
  }

  close(opened: number, count: number): void {
    this.buffer.writeUInt32BE(count, opened);
  }

  stringHeader(length: number): void {
    if (length < 32) this.byte(0xa0 | length);
    else if (length < 256) this.marked(0xd9, 1).writeUInt8(length, this.length - 1);
    else this.marked(0xdb, 4).writeUInt32BE(length, this.length - 4);
  }

  string(text: string): void {
    this.stringHeader(Buffer.byteLength(text));
    this.utf8(text);
  }

  float(value: number): void {
    this.marked(0xcb, 8).writeDoubleBE(value, this.length - 8);
  }

  /** Always under a signed marker: Refinery does not compare unsigned ones as numbers. */
  integer(value: number | bigint): void {
    if (value >= 0 && value < 128) this.byte(Number(value));
    else if (value >= -(2 ** 31) && value < 2 ** 31) this.marked(0xd2, 4).writeInt32BE(Number(value), this.length - 4);
    else if (value >= -(2 ** 63) && value < 2 ** 63)
      this.marked(0xd3, 8).writeBigInt64BE(BigInt(value), this.length - 8);
    else this.float(Number(value));
  }

  /** A `number` is written as a float, a `bigint` as an integer. */
  scalar(value: Value): void {
    if (typeof value === 'string') this.string(value);
    else if (typeof value === 'number') this.float(value);
    else if (typeof value === 'bigint') this.integer(value);
    else this.byte(value === null ? 0xc0 : value ? 0xc3 : 0xc2);
  }

  timestamp({ seconds, nanos }: Timestamp): void {
    this.byte(0xc7);
    this.byte(12);
    this.marked(0xff, 12).writeUInt32BE(nanos, this.length - 12);
    this.buffer.writeInt32BE(Math.floor(seconds / 2 ** 32) | 0, this.length - 8);
    this.buffer.writeInt32BE(seconds | 0, this.length - 4);
  }

  private marked(marker: number, size: number): Buffer {
    this.byte(marker);
    this.claim(size);
    return this.buffer;
  }
}

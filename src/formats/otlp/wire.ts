import { ByteWriter } from '../../base/byte-writer.js';
import { MAX_DEPTH, malformed, tooDeep } from '../../base/refusal.js';

export const VARINT = 0;
export const FIXED64 = 1;
export const LENGTH = 2;
export const FIXED32 = 5;
const GROUP_START = 3;
const GROUP_END = 4;

export function tagOf(field: number, wireType: number): number {
  return field * 8 + wireType;
}

/** Steps through the fields of one protobuf message. Every read is checked against the message's end. */
export class FieldReader {
  tag = 0;
  /** Where the current field begins, tag included. */
  fieldStart = 0;
  /** The current field's payload. The next field begins at `end`. */
  start = 0;
  end: number;
  /** The current field's value if it is a varint: exact up to 2^53. */
  value = 0;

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

  /** A reader for the current field's payload. */
  nested(): FieldReader {
    return new FieldReader(this.bytes, this.start, this.end);
  }

  next(): boolean {
    const { bytes, limit } = this;
    const at = this.end;
    if (at >= limit) return false;
    this.fieldStart = at;
    const tag = bytes[at];
    // Nearly every field is a one-byte tag and a one-byte length.
    if ((tag & 0x87) === LENGTH && tag > 7 && at + 1 < limit && bytes[at + 1] < 0x80) {
      this.tag = tag;
      this.start = at + 2;
      this.end = at + 2 + bytes[at + 1];
    } else if (this.field(0) === GROUP_END) throw malformed('invalid protobuf: a group ends that never began', at);
    if (this.end > limit) throw malformed('invalid protobuf: a field runs past the end of its message', at);
    return true;
  }

  text(): string {
    return this.bytes.toString('utf8', this.start, this.end);
  }

  /** The low 32 bits of the current varint, signed, as an enum is read. */
  int32(): number {
    return this.value < 2 ** 31 ? this.value : Number(BigInt.asIntN(32, this.int64()));
  }

  int64(): bigint {
    if (this.value <= Number.MAX_SAFE_INTEGER) return BigInt(this.value);
    let value = 0n;
    for (let at = this.end - 1; at >= this.start; at--) value = (value << 7n) | BigInt(this.bytes[at] & 0x7f);
    return BigInt.asIntN(64, value);
  }

  private field(depth: number): number {
    const at = this.end;
    const tag = this.varint();
    if (tag < 8 || tag > 0xffffffff) throw malformed('invalid protobuf: a field number is out of range', at);
    const wireType = tag & 7;
    if (wireType === LENGTH) {
      const length = this.varint();
      if (length > this.limit) throw malformed('invalid protobuf: a field runs past the end of its message', at);
      this.start = this.end;
      this.end += length;
    } else {
      this.start = this.end;
      if (wireType === VARINT) this.value = this.varint();
      else if (wireType === FIXED64) this.end += 8;
      else if (wireType === FIXED32) this.end += 4;
      else if (wireType === GROUP_START) this.skipGroup(tag, depth);
      else if (wireType !== GROUP_END) throw malformed(`invalid protobuf: wire type ${wireType} does not exist`, at);
    }
    this.tag = tag;
    return wireType;
  }

  private skipGroup(tag: number, depth: number): void {
    if (depth > MAX_DEPTH) throw tooDeep(this.end);
    while (this.field(depth + 1) !== GROUP_END);
    if (this.tag !== tag + 1) throw malformed('invalid protobuf: a group ends under another number', this.end);
  }

  private varint(): number {
    const { bytes, limit } = this;
    let at = this.end;
    let value = 0;
    for (let shift = 0; shift < 28 && at < limit; shift += 7) {
      const byte = bytes[at++];
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) {
        this.end = at;
        return value;
      }
    }
    return this.longVarint(at, value);
  }

  private longVarint(from: number, low: number): number {
    const last = this.end + 9;
    let value = low;
    for (let at = from, scale = 2 ** 28; at <= last && at < this.limit; at++, scale *= 128) {
      const byte = this.bytes[at];
      if (at === last && byte > 1) break;
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) {
        this.end = at + 1;
        return value;
      }
    }
    throw malformed('invalid protobuf: a number is cut short or longer than 64 bits', this.end);
  }
}

export function varintSize(value: number): number {
  return value < 0x80 ? 1 : Math.ceil((32 - Math.clz32(value)) / 7);
}

export class ProtoWriter extends ByteWriter {
  /** Writes a number below 2^32. */
  varint(value: number): void {
    if (value < 0x80) this.byte(value);
    else this.putVarint(this.claim(varintSize(value)), value);
  }

  /** Writes 64 bits, given as two unsigned halves. */
  varint64(high: number, low: number): void {
    while (high !== 0 || low > 0x7f) {
      this.byte((low & 0x7f) | 0x80);
      low = ((low >>> 7) | (high << 25)) >>> 0;
      high >>>= 7;
    }
    this.byte(low);
  }

  fixed32(value: number): void {
    const at = this.claim(4);
    for (let byte = 0; byte < 4; byte++) this.buffer[at + byte] = value >>> (8 * byte);
  }

  double(value: number): void {
    const at = this.claim(8);
    this.buffer.writeDoubleLE(value, at);
  }

  /** Opens a length-delimited field whose size is not yet known. Pass the result to `close`. */
  open(tag: number): number {
    this.varint(tag);
    return this.claim(1) + 1;
  }

  close(start: number): void {
    const length = this.length - start;
    if (length < 0x80) {
      this.buffer[start - 1] = length;
      return;
    }
    const extra = varintSize(length) - 1;
    if (extra > 0) {
      this.claim(extra);
      this.buffer.copyWithin(start + extra, start, start + length);
    }
    this.putVarint(start - 1, length);
  }

  /** A varint field whose value is below 128. */
  small(tag: number, value: number): void {
    this.varint(tag);
    this.byte(value);
  }

  fixed64(tag: number, value: bigint): void {
    this.varint(tag);
    const at = this.claim(8);
    this.buffer.writeBigUInt64LE(BigInt.asUintN(64, value), at);
  }

  lengthDelimited(tag: number, bytes: Uint8Array): void {
    this.varint(tag);
    this.varint(bytes.length);
    this.bytes(bytes);
  }

  string(tag: number, text: string): void {
    const start = this.open(tag);
    this.utf8(text);
    this.close(start);
  }

  private putVarint(start: number, value: number): void {
    let at = start;
    for (; value > 0x7f; value >>>= 7) this.buffer[at++] = (value & 0x7f) | 0x80;
    this.buffer[at] = value;
  }
}

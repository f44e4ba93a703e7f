import { ByteWriter } from './byte-writer.js';

/** Writes what a `Cursor` reads: whole numbers up to 2^53 in as few bytes as they need, and texts behind their lengths. */
export class CompactWriter extends ByteWriter {
  number(value: number): void {
    let rest = value;
    for (; rest > 0x7f; rest = Math.floor(rest / 0x80)) this.byte((rest % 0x80) | 0x80);
    this.byte(rest);
  }

  text(text: string): void {
    this.number(Buffer.byteLength(text));
    this.utf8(text);
  }

  float(value: number): void {
    const at = this.claim(8);
    this.buffer.writeDoubleLE(value, at);
  }

  word(value: number): void {
    const at = this.claim(4);
    const { buffer } = this;
    for (let byte = 0; byte < 4; byte++) buffer[at + byte] = value >> (24 - 8 * byte);
  }
}

/** Every read throws if the bytes end too soon. */
export class Cursor {
  at = 0;

  constructor(
    public bytes: Buffer,
    public end = bytes.length,
  ) {}

  get hasMore(): boolean {
    return this.at < this.end;
  }

  /** Steps over `length` bytes, and returns where they start. */
  skip(length: number): number {
    const start = this.at;
    this.at += length;
    if (!(this.at <= this.end)) throw new Error('a message is cut short');
    return start;
  }

  byte(): number {
    return this.bytes[this.skip(1)];
  }

  number(): number {
    let byte = this.byte();
    let value = byte & 0x7f;
    for (let scale = 0x80; byte > 0x7f; scale *= 0x80) {
      byte = this.byte();
      value += (byte & 0x7f) * scale;
    }
    return value;
  }

  text(): string {
    return this.bytes.toString('utf8', this.skip(this.number()), this.at);
  }

  float(): number {
    return this.bytes.readDoubleLE(this.skip(8));
  }

  word(): number {
    const { bytes } = this;
    const at = this.skip(4);
    return (bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3];
  }
}

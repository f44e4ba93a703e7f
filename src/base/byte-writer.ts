import { Refusal } from './refusal.js';

const INITIAL_BYTES = 16 * 1024;
const RETAINED_BYTES = 4 * 2 ** 20;
/** Below this, a loop beats the call into native code. */
const SHORT_BYTES = 40;

/** A growing run of bytes, meant to be reset and reused. */
export class ByteWriter {
  buffer = Buffer.allocUnsafeSlow(INITIAL_BYTES);
  length = 0;
  private maxBytes = Number.POSITIVE_INFINITY;

  /** Writing beyond `maxBytes` throws a `Refusal`. */
  reset(maxBytes = Number.POSITIVE_INFINITY): this {
    this.maxBytes = maxBytes;
    // One huge request must not set the size for good.
    if (this.buffer.length > RETAINED_BYTES && this.length < RETAINED_BYTES / 2) {
      this.buffer = Buffer.allocUnsafeSlow(RETAINED_BYTES);
    }
    this.length = 0;
    return this;
  }

  /** Valid until the next write or reset. */
  view(): Buffer {
    return this.buffer.subarray(0, this.length);
  }

  /** The same, for a writer that may not be used again for a long time, and so must not keep a huge buffer. */
  finish(): Buffer {
    const written = this.view();
    if (this.buffer.length > 4 * RETAINED_BYTES)
      [this.buffer, this.length] = [Buffer.allocUnsafeSlow(INITIAL_BYTES), 0];
    return written;
  }

  /** Makes room for `size` more bytes, counts them as written, and returns where they start. */
  claim(size: number): number {
    const at = this.length;
    if (at + size > this.buffer.length) {
      if (at + size > this.maxBytes)
        throw new Refusal(
          'too-large',
          `the request takes more than ${this.maxBytes} bytes once it is converted; send smaller batches`,
        );
      const grown = Buffer.allocUnsafeSlow(Math.max(at + size, Math.min(this.buffer.length * 2, this.maxBytes)));
      grown.set(this.view());
      this.buffer = grown;
    }
    this.length = at + size;
    return at;
  }

  byte(value: number): void {
    const at = this.claim(1);
    this.buffer[at] = value;
  }

  bytes(source: Uint8Array): void {
    const at = this.claim(source.length);
    this.buffer.set(source, at);
  }

  range(source: Uint8Array, start: number, end: number): void {
    let at = this.claim(end - start);
    const { buffer } = this;
    if (end - start > SHORT_BYTES)
      buffer.set(new Uint8Array(source.buffer, source.byteOffset + start, end - start), at);
    else for (let from = start; from < end; from++) buffer[at++] = source[from];
  }

  utf8(text: string): void {
    const start = this.claim(text.length);
    const { buffer } = this;
    let seen = 0;
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index);
      seen |= code;
      buffer[start + index] = code;
    }
    if (seen < 0x80) return;
    this.length = start;
    this.claim(Buffer.byteLength(text));
    this.buffer.write(text, start);
  }
}

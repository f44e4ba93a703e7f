import { isUtf8 } from 'node:buffer';
import { MAX_DEPTH, malformed, type Refusal, tooDeep } from '../base/refusal.js';

export const QUOTE = 0x22;
export const OPEN_OBJECT = 0x7b;
export const CLOSE_OBJECT = 0x7d;
export const OPEN_ARRAY = 0x5b;
export const CLOSE_ARRAY = 0x5d;
const COMMA = 0x2c;
const COLON = 0x3a;
const BACKSLASH = 0x5c;
const MINUS = 0x2d;

/** Bytes at which the walk through a string must stop and look. */
export const ENDS_PLAIN_TEXT = Uint8Array.from({ length: 256 }, (_, code) =>
  Number(code < 0x20 || code === QUOTE || code === BACKSLASH),
);

/**
 * Steps through JSON text without building values. `JSON.parse` would cost several times the rest of
 * a span's handling, and would round 64-bit integers.
 */
export class JsonCursor {
  readonly bytes: Buffer;
  /** Where the next token is looked for. */
  at = 0;
  /** The last string, unescaped, or the last number, is `token` from `start` to `end`. */
  token: Buffer;
  start = 0;
  end = 0;

  constructor(bytes: Buffer, mendsText = true) {
    // Broken UTF-8 becomes U+FFFD here, as in Go, so that it cannot make a backend refuse a batch.
    this.bytes = !mendsText || isUtf8(bytes) ? bytes : Buffer.from(bytes.toString('utf8'));
    this.token = this.bytes;
    if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) this.at = 3;
  }

  fail(cause: string): Refusal {
    return malformed(`invalid JSON: ${cause}`, this.at);
  }

  /** The next byte that is not white space, or -1 at the end. */
  peek(): number {
    const { bytes } = this;
    for (let { at } = this; at < bytes.length; at++) {
      const code = bytes[at];
      if (code > 0x20 || (code !== 0x20 && code !== 0x0a && code !== 0x0d && code !== 0x09)) {
        this.at = at;
        return code;
      }
    }
    this.at = bytes.length;
    return -1;
  }

  /** Opens an object or array. Returns whether it has a first member. */
  enter(open: typeof OPEN_OBJECT | typeof OPEN_ARRAY, depth: number): boolean {
    if (depth > MAX_DEPTH) throw tooDeep(this.at);
    this.expect(open);
    if (this.peek() !== open + 2) return true;
    this.at++;
    return false;
  }

  /** Returns whether another member follows; if not, closes the object or array. */
  next(close: typeof CLOSE_OBJECT | typeof CLOSE_ARRAY): boolean {
    const code = this.peek();
    if (code !== COMMA && code !== close) throw this.fail(`expected "," or "${String.fromCharCode(close)}"`);
    this.at++;
    return code === COMMA;
  }

  key(): void {
    this.string();
    this.expect(COLON);
  }

  string(): void {
    this.expect(QUOTE);
    const { bytes } = this;
    const start = this.at;
    let at = start;
    while (at < bytes.length && ENDS_PLAIN_TEXT[bytes[at]] === 0) at++;
    if (bytes[at] === QUOTE) this.found(bytes, start, at, at + 1);
    else this.escapedString(start, at);
  }

  /** Returns whether the number is written as a plain integer. */
  number(): boolean {
    const { bytes } = this;
    this.peek();
    const start = this.at;
    let at = bytes[start] === MINUS ? start + 1 : start;
    at = bytes[at] === 0x30 ? at + 1 : this.digits(at);
    const integerEnd = at;
    if (bytes[at] === 0x2e) at = this.digits(at + 1);
    if ((bytes[at] | 0x20) === 0x65)
      at = this.digits(bytes[at + 1] === MINUS || bytes[at + 1] === 0x2b ? at + 2 : at + 1);
    this.found(bytes, start, at, at);
    return at === integerEnd;
  }

  /** Steps over `word` if it comes next. */
  literal(word: 'true' | 'false' | 'null'): boolean {
    if (this.peek() !== word.charCodeAt(0)) return false;
    for (let index = 1; index < word.length; index++) {
      if (this.bytes[this.at + index] !== word.charCodeAt(index)) throw this.fail(`expected ${word}`);
    }
    this.at += word.length;
    return true;
  }

  text(): string {
    return this.token.toString('utf8', this.start, this.end);
  }

  skipValue(depth: number): void {
    const code = this.peek();
    if (code === QUOTE) this.string();
    else if (code === OPEN_OBJECT) {
      for (let more = this.enter(code, depth); more; more = this.next(CLOSE_OBJECT)) {
        this.key();
        this.skipValue(depth + 1);
      }
    } else if (code === OPEN_ARRAY) {
      for (let more = this.enter(code, depth); more; more = this.next(CLOSE_ARRAY)) this.skipValue(depth + 1);
    } else if (!this.literal('null') && !this.literal('true') && !this.literal('false')) this.number();
  }

  finish(): void {
    if (this.peek() !== -1) throw this.fail('expected the end of the text');
  }

  private expect(code: number): void {
    if (this.peek() !== code) throw this.fail(`expected '${String.fromCharCode(code)}'`);
    this.at++;
  }

  private digits(start: number): number {
    let at = start;
    while (this.bytes[at] >= 0x30 && this.bytes[at] <= 0x39) at++;
    if (at === start) throw this.fail('expected a value');
    return at;
  }

  private escapedString(start: number, from: number): void {
    const { bytes } = this;
    let at = from;
    while (at < bytes.length && bytes[at] !== QUOTE) at += bytes[at] === BACKSLASH ? 2 : 1;
    let text: string;
    try {
      text = JSON.parse(bytes.toString('utf8', start - 1, at + 1));
    } catch {
      throw this.fail('a string is not closed, or has a bad escape or a control character');
    }
    const unescaped = Buffer.from(text);
    this.found(unescaped, 0, unescaped.length, at + 1);
  }

  private found(token: Buffer, start: number, end: number, next: number): void {
    this.token = token;
    this.start = start;
    this.end = end;
    this.at = next;
  }
}

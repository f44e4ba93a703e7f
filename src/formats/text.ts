const CACHED_BYTES = 64;
const recent: string[] = new Array(4096).fill('');

/** Decodes UTF-8. Short values repeat (routes, names, methods), so they come from a cache and allocate nothing. */
export function readText(bytes: Buffer, start: number, end: number): string {
  const length = end - start;
  if (length > CACHED_BYTES) return bytes.toString('utf8', start, end);
  // Values mostly differ near their end, so the rest is only sampled.
  let hash = length;
  for (let at = end - 1; at >= start; at -= end - at < 8 ? 1 : 3) hash = (Math.imul(hash, 31) + bytes[at]) | 0;
  const slot = (hash ^ (hash >>> 15)) & (recent.length - 1);
  const cached = recent[slot];
  if (cached.length === length) {
    let index = 0;
    while (index < length && cached.charCodeAt(index) === bytes[start + index]) index++;
    if (index === length) return cached;
  }
  const text = bytes.toString('utf8', start, end);
  // Then each character is its byte, or U+FFFD, which matches none.
  if (text.length === length) recent[slot] = text;
  return text;
}

/** Whether `expected` stands in `bytes` at `start`. */
export function startsWith(bytes: Uint8Array, start: number, expected: Uint8Array): boolean {
  for (let index = expected.length - 1; index >= 0; index--) {
    if (bytes[start + index] !== expected[index]) return false;
  }
  return true;
}

/** Finds a value by the bytes of its name, without making a string of them. */
export class NameTable<T> {
  private readonly slots: (Entry<T> | undefined)[] = new Array(512).fill(undefined);

  constructor(entries: Iterable<readonly [string, T]> = []) {
    for (const [name, value] of entries) this.set(name, value);
  }

  set(name: string, value: T): void {
    const bytes = Buffer.from(name);
    const slot = slotOf(bytes, 0, bytes.length);
    this.slots[slot] = { bytes, value, next: this.slots[slot] };
  }

  get(bytes: Uint8Array, start: number, end: number): T | undefined {
    for (let entry = this.slots[slotOf(bytes, start, end)]; entry !== undefined; entry = entry.next) {
      if (entry.bytes.length === end - start && startsWith(bytes, start, entry.bytes)) return entry.value;
    }
    return undefined;
  }
}

interface Entry<T> {
  readonly bytes: Uint8Array;
  readonly value: T;
  readonly next: Entry<T> | undefined;
}

function slotOf(bytes: Uint8Array, start: number, end: number): number {
  return start === end ? 0 : ((end - start) * 37 + bytes[start] * 11 + bytes[end - 1]) & 511;
}

/** The value of each byte as a hex digit, or -1. */
export const HEX_DIGITS = Int8Array.from({ length: 256 }, (_, code) =>
  /[0-9a-f]/i.test(String.fromCharCode(code)) ? Number.parseInt(String.fromCharCode(code), 16) : -1,
);

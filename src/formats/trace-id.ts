import { HEX_DIGITS } from './text.js';

const HYPHEN = 0x2d;
const LANE_MULTIPLIERS = [0x85ebca6b, 0xc2b2ae35, 0x27d4eb2f, 0x9e3779b1];

/**
 * Turns an id's text into the 128 bits that key a trace, as four words of `into`. 32 or 16 hex digits
 * and UUIDs give their own bits, so they meet the same trace sent by OTLP. Any other text is hashed.
 */
export function idFromText(text: Uint8Array, start: number, end: number, into: Int32Array, at: number): void {
  const length = end - start;
  if (!((length === 32 || length === 16 || length === 36) && readHex(text, start, end, into, at))) {
    for (let lane = 0; lane < 4; lane++) {
      let hash = length + lane;
      for (let from = start; from < end; from++) {
        hash = Math.imul(hash ^ text[from], LANE_MULTIPLIERS[lane]);
        hash ^= hash >>> 15;
      }
      into[at + lane] = hash;
    }
  }
}

const LOWER_HEX_DIGITS = HEX_DIGITS.map((digit, code) => (code >= 0x41 && code <= 0x46 ? -1 : digit));

/** The usual case: 32 lower-case hex digits, the first 16 not all zeros. Returns whether it was that. */
export function readUsualId(text: Uint8Array, start: number, end: number, into: Int32Array, at: number): boolean {
  if (end - start !== 32) return false;
  let seen = 0;
  for (let word = 0, from = start; word < 4; word++) {
    let bits = 0;
    for (const last = from + 8; from < last; from++) {
      const digit = LOWER_HEX_DIGITS[text[from]];
      seen |= digit;
      bits = (bits << 4) | digit;
    }
    into[at + word] = bits;
  }
  return seen >= 0 && (into[at] | into[at + 1]) !== 0;
}

function readHex(text: Uint8Array, start: number, end: number, into: Int32Array, at: number): boolean {
  const mayHaveHyphens = end - start === 36;
  into[at] = into[at + 1] = 0;
  let digits = end - start === 16 ? 16 : 0;
  let word = 0;
  for (let from = start; from < end; from++) {
    const digit = HEX_DIGITS[text[from]];
    if (digit < 0 && mayHaveHyphens && text[from] === HYPHEN) continue;
    if (digit < 0 || digits === 32) return false;
    word = (word << 4) | digit;
    into[at + (digits++ >> 3)] = word;
  }
  return digits === 32;
}

export function parseId(text: string): Int32Array {
  const id = new Int32Array(4);
  const bytes = Buffer.from(text);
  idFromText(bytes, 0, bytes.length, id, 0);
  return id;
}

export function idBytes(id: Int32Array, at = 0): Buffer {
  const bytes = Buffer.allocUnsafe(16);
  for (let word = 0; word < 4; word++) bytes.writeInt32BE(id[at + word], word * 4);
  return bytes;
}

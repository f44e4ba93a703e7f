import { hash } from 'node:crypto';
import { copyId, sameId } from '../tables/id-index.js';

/** Refinery's salt. With it, a deterministic rule keeps exactly the traces that Refinery keeps. */
export const SALT = '5VQ8l2jE5aJLPVqk';

/** The first two words of the last digest. */
export const digest = new Int32Array(2);

/** The id that `digest` is of, if any. A sampler that paces itself draws on a trace before the judge does. */
const lastId = new Int32Array(4);
let isOfLastId = false;

export function hashText(text: string): void {
  isOfLastId = false;
  const bytes = hash('sha1', text, 'buffer');
  digest[0] = bytes.readInt32BE(0);
  digest[1] = bytes.readInt32BE(4);
}

const DIGITS = Buffer.from('0123456789abcdef');
const SALT_WORDS = Int32Array.from([0, 4, 8, 12], (at) => Buffer.from(SALT).readInt32BE(at));
const schedule = new Int32Array(80);

/**
 * The same as `hashText` of the id's hex text and the salt. That is a single block of SHA-1, which costs
 * less here than making the text and calling the library, and is needed for nearly every trace.
 */
export function hashSaltedId(id: Int32Array): void {
  if (isOfLastId && sameId(id, 0, lastId, 0)) return;
  copyId(id, 0, lastId, 0);
  isOfLastId = true;
  const w = schedule;
  let words = 0;
  // A 64-bit id goes by its 16 digits.
  for (let half = id[0] === 0 && id[1] === 0 ? 4 : 0; half < 8; half++) {
    const bits = id[half >> 1] >>> (half & 1 ? 0 : 16);
    w[words++] =
      (DIGITS[(bits >> 12) & 15] << 24) |
      (DIGITS[(bits >> 8) & 15] << 16) |
      (DIGITS[(bits >> 4) & 15] << 8) |
      DIGITS[bits & 15];
  }
  for (let word = 0; word < 4; word++) w[words++] = SALT_WORDS[word];
  w[15] = words * 32;
  w[words++] = 1 << 31;
  while (words < 15) w[words++] = 0;
  for (let t = 16; t < 80; t++) {
    const mixed = w[t - 3] ^ w[t - 8] ^ w[t - 14] ^ w[t - 16];
    w[t] = (mixed << 1) | (mixed >>> 31);
  }

  let a = 0x67452301;
  let b = 0xefcdab89 | 0;
  let c = 0x98badcfe | 0;
  let d = 0x10325476;
  let e = 0xc3d2e1f0 | 0;
  for (let t = 0; t < 80; t++) {
    let f: number;
    if (t < 20) f = (((b & c) | (~b & d)) + 0x5a827999) | 0;
    else if (t < 40) f = ((b ^ c ^ d) + 0x6ed9eba1) | 0;
    else if (t < 60) f = (((b & c) | (b & d) | (c & d)) + (0x8f1bbcdc | 0)) | 0;
    else f = ((b ^ c ^ d) + (0xca62c1d6 | 0)) | 0;
    const next = (((a << 5) | (a >>> 27)) + f + e + w[t]) | 0;
    e = d;
    d = c;
    c = (b << 30) | (b >>> 2);
    b = a;
    a = next;
  }
  digest[0] = a + 0x67452301;
  digest[1] = b + 0xefcdab89;
}

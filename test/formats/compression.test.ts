import { deflateRawSync, deflateSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { BufferPool, viewOf } from '../../src/base/buffer-pool.js';
import { inflate } from '../../src/base/compression.js';
import { Refusal } from '../../src/base/refusal.js';
import { seeded, times } from '../support/rig.js';
import { snappyBlock, snappyStream } from '../support/snappy.js';

const TEXT = Buffer.from(times(30_000, (line) => `span ${line % 977}`).join());

/** The output, or the kind of refusal. No buffer may stay in use. */
function inflated(codec, input, maxBytes = 2 ** 20) {
  const pool = new BufferPool();
  try {
    const output = inflate(codec, input, maxBytes, { pool, admit() {} });
    pool.release(output.buffer);
    return viewOf(output).toString('latin1');
  } catch (error) {
    if (error instanceof Refusal) return error.kind;
    throw error;
  } finally {
    expect(pool.usedBytes).toBe(0);
  }
}

describe.each([
  ['deflate in a zlib wrapper', 'deflate', deflateSync],
  ['raw deflate', 'deflate', deflateRawSync],
  ['a snappy block', 'snappy', snappyBlock],
  ['a snappy stream', 'snappy', snappyStream],
])('%s', (_, codec, compress) => {
  test('inflates up to the limit and no further', () => {
    expect(inflated(codec, compress(TEXT), TEXT.length)).toBe(TEXT.toString());
    expect(inflated(codec, compress(TEXT), TEXT.length - 1)).toBe('too-large');
    expect(inflated(codec, compress(Buffer.alloc(2 ** 20, 'a')))).toHaveLength(2 ** 20);
  });

  test('is refused when cut short or followed by more', () => {
    expect(inflated(codec, compress(TEXT).subarray(0, -7))).toBe('malformed');
    expect(inflated(codec, Buffer.concat([compress(TEXT), Buffer.from('junk')]))).toBe('malformed');
  });

  test('damage never passes the limit, or harms the next request', () => {
    const random = seeded(1);
    const plain = TEXT.subarray(0, 3000);
    const whole = compress(plain);
    for (let run = 0; run < 500; run++) {
      const input = Buffer.from(whole);
      input[Math.floor(random() ** 2 * input.length)] = random() * 256;
      expect(inflated(codec, input, 4000).length).toBeLessThanOrEqual(4000);
      expect(inflated(codec, whole)).toBe(plain.toString());
    }
  });
});

test.each([
  ['claims 4 GiB', Buffer.of(0xff, 0xff, 0xff, 0xff, 0x0f, 0, 65)],
  ['makes less than it claims', Buffer.of(8, 0, 65)],
  ['makes more than it claims', Buffer.of(2, 12, 65, 66, 67, 68)],
  ['copies from before its start', Buffer.of(4, 1, 9)],
  ['has a wrong checksum', snappyStream(TEXT).fill(0, 14, 18)],
])('snappy that %s is refused', (_, input) => {
  expect(inflated('snappy', input)).toBe('malformed');
});

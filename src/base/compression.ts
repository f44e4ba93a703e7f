import { gzipSync } from 'node:zlib';
import { type BufferPool, type Pooled, pooledCopy, viewOf } from './buffer-pool.js';
import { gunzipInto } from './gunzip.js';
import { messageOf } from './log.js';
import { Refusal } from './refusal.js';
import { zstdCompress, zstdDecompress } from './zstd.js';

export type Compression = 'gzip' | 'zstd' | 'none';

/** Where a request's bytes may be held. */
export interface Room {
  readonly pool: BufferPool;
  /** Throws a `Refusal` if `bytes` more cannot be held now. */
  admit(bytes: number): void;
}

export function tooLarge(maxBytes: number): Refusal {
  return new Refusal('too-large', `the request is larger than the limit of ${maxBytes} bytes; send smaller batches`);
}

export function compress(compression: Compression, bytes: Buffer): Buffer {
  if (compression === 'none') return bytes;
  return compression === 'gzip' ? gzipSync(bytes, { level: 1 }) : zstdCompress(bytes);
}

/** Inflates into a pooled buffer. It never produces more than `maxBytes`, whatever the input claims. */
export function inflate(compression: 'gzip' | 'zstd', input: Buffer, maxBytes: number, room: Room): Pooled {
  // gzip's trailer states the size, but that is the sender's word.
  const claimed = compression === 'gzip' && input.length >= 4 ? input.readUInt32LE(input.length - 4) : 0;
  const guess = claimed > 0 && claimed <= Math.min(maxBytes, input.length * 64) ? claimed : input.length * 16;
  const take = (output: Uint8Array) => pooledCopy(room.pool, output);
  for (let capacity = Math.min(Math.max(guess, 1024), maxBytes); ; capacity = Math.min(capacity * 4, maxBytes)) {
    room.admit(capacity === claimed ? capacity : capacity / 4);
    let output: Pooled | undefined;
    try {
      output = compression === 'gzip' ? gunzip(input, capacity, room.pool) : zstdDecompress(input, capacity, take);
    } catch (error) {
      throw new Refusal('malformed', `the body is not valid ${compression}: ${messageOf(error)}`);
    }
    if (output) return output.length > output.buffer.length / 2 ? output : shrunk(output, room.pool);
    if (capacity === maxBytes) throw tooLarge(maxBytes);
  }
}

function shrunk(output: Pooled, pool: BufferPool): Pooled {
  const copy = pooledCopy(pool, viewOf(output));
  pool.release(output.buffer);
  return copy;
}

function gunzip(input: Buffer, capacity: number, pool: BufferPool): Pooled | undefined {
  // One byte to spare tells output that just fits from output that was cut off.
  const buffer = pool.take(capacity + 1);
  let length: number | undefined;
  try {
    length = gunzipInto(input, buffer, capacity + 1);
    return length === undefined ? undefined : { buffer, length };
  } finally {
    if (length === undefined) pool.release(buffer);
  }
}

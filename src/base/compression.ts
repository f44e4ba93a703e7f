import { gunzipSync, gzipSync } from 'node:zlib';
import { type BufferPool, type Pooled, pooledCopy } from './buffer-pool.js';
import { noteGarbage } from './garbage.js';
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
  for (let capacity = Math.min(Math.max(guess, 1024), maxBytes); ; capacity = Math.min(capacity * 2, maxBytes)) {
    room.admit(capacity === claimed ? capacity : capacity / 2);
    let output: Pooled | undefined;
    try {
      output = compression === 'gzip' ? gunzip(input, capacity, room.pool) : zstdDecompress(input, capacity, take);
    } catch (error) {
      throw new Refusal('malformed', `the body is not valid ${compression}: ${messageOf(error)}`);
    }
    if (output) return output;
    if (capacity === maxBytes) throw tooLarge(maxBytes);
  }
}

function gunzip(input: Buffer, capacity: number, pool: BufferPool): Pooled | undefined {
  noteGarbage(capacity);
  try {
    return pooledCopy(pool, gunzipSync(input, { chunkSize: capacity + 1, maxOutputLength: capacity }));
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

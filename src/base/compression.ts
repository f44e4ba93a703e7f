import { gzipSync } from 'node:zlib';
import { type BufferPool, NO_BYTES, type Pooled, pooledCopy, viewOf } from './buffer-pool.js';
import { messageOf } from './log.js';
import { Refusal } from './refusal.js';
import { snappyLength, unsnappyInto } from './snappy.js';
import { inflateInto } from './zlib.js';
import { zstdCompress, zstdDecompress } from './zstd.js';

/** What we can send. */
export type Compression = 'gzip' | 'zstd' | 'none';
/** What we can receive. */
export type Codec = 'gzip' | 'zstd' | 'deflate' | 'snappy';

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
export function inflate(codec: Codec, input: Buffer, maxBytes: number, room: Room): Pooled {
  if (codec === 'snappy') return unsnappy(input, maxBytes, room);
  // gzip's trailer states the size, but that is the sender's word.
  const claimed = codec === 'gzip' && input.length >= 4 ? input.readUInt32LE(input.length - 4) : 0;
  const guess = claimed > 0 && claimed <= Math.min(maxBytes, input.length * 64) ? claimed : input.length * 16;
  const take = (output: Uint8Array) => pooledCopy(room.pool, output);
  for (let capacity = Math.min(Math.max(guess, 1024), maxBytes); ; capacity = Math.min(capacity * 4, maxBytes)) {
    room.admit(capacity === claimed ? capacity : capacity / 4);
    let output: Pooled | undefined;
    try {
      output = codec === 'zstd' ? zstdDecompress(input, capacity, take) : unzip(codec, input, capacity, room.pool);
    } catch (error) {
      throw invalid(codec, error);
    }
    if (output) return output.length > output.buffer.length / 2 ? output : shrunk(output, room.pool);
    if (capacity === maxBytes) throw tooLarge(maxBytes);
  }
}

function invalid(codec: Codec, error: unknown): Refusal {
  return new Refusal('malformed', `the body is not valid ${codec}: ${messageOf(error)}`);
}

function unsnappy(input: Buffer, maxBytes: number, room: Room): Pooled {
  let buffer = NO_BYTES;
  try {
    const length = snappyLength(input);
    if (length > maxBytes) throw tooLarge(maxBytes);
    room.admit(length);
    buffer = room.pool.take(length);
    unsnappyInto(input, buffer);
    return { buffer, length };
  } catch (error) {
    room.pool.release(buffer);
    throw error instanceof Refusal ? error : invalid('snappy', error);
  }
}

function shrunk(output: Pooled, pool: BufferPool): Pooled {
  const copy = pooledCopy(pool, viewOf(output));
  pool.release(output.buffer);
  return copy;
}

function unzip(format: 'gzip' | 'deflate', input: Buffer, capacity: number, pool: BufferPool): Pooled | undefined {
  // One byte to spare tells output that just fits from output that was cut off.
  const buffer = pool.take(capacity + 1);
  let length: number | undefined;
  try {
    length = inflateInto(format, input, buffer, capacity + 1);
    return length === undefined ? undefined : { buffer, length };
  } finally {
    if (length === undefined) pool.release(buffer);
  }
}

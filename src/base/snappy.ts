import { snappyUncompressor } from 'hysnappy';
import { noteGarbage } from './garbage.js';

// Snappy has two formats: one bare block, and a stream of checksummed chunks that each hold a block.

const STREAM_START = Buffer.from('\xff\x06\x00\x00sNaPpY', 'latin1');
const [COMPRESSED_CHUNK, PLAIN_CHUNK, FIRST_SKIPPABLE_CHUNK] = [0x00, 0x01, 0x80];
const CHUNK_HEADER_BYTES = 4;
const CHECKSUM_BYTES = 4;
/** The densest element is a copy of 64 bytes that takes 3. */
const MAX_RATIO = 22;
/** A WebAssembly memory never shrinks, so one that has grown past this is not used again. */
const RETAINED_BYTES = 4 * 2 ** 20;

const CRC32C_TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  return crc;
});

let spareDecoder: ReturnType<typeof snappyUncompressor> | undefined;

interface Chunk {
  readonly data: Buffer;
  readonly isCompressed: boolean;
  readonly checksum: number | undefined;
}

const damaged = () => new Error('the data is damaged or cut short');

/** The size that the input claims to inflate to, in either format. */
export function snappyLength(input: Buffer): number {
  let length = 0;
  for (const { data, isCompressed } of chunksOf(input)) length += isCompressed ? blockLength(data) : data.length;
  return length;
}

/** Writes exactly `snappyLength(input)` bytes, or throws. */
export function unsnappyInto(input: Buffer, output: Buffer): void {
  let at = 0;
  for (const { data, isCompressed, checksum } of chunksOf(input)) {
    const plain = isCompressed ? decodeBlock(data) : data;
    if (checksum !== undefined && checksum !== checksumOf(plain)) throw new Error('a checksum is wrong');
    output.set(plain, at);
    at += plain.length;
  }
}

/** Senders use the name "snappy" for both formats. No valid block begins as a stream does. */
function* chunksOf(input: Buffer): Generator<Chunk> {
  if (!input.subarray(0, STREAM_START.length).equals(STREAM_START)) {
    yield { data: input, isCompressed: true, checksum: undefined };
    return;
  }
  for (let at = 0, end = 0; at < input.length; at = end) {
    const start = at + CHUNK_HEADER_BYTES;
    if (start > input.length) throw damaged();
    end = start + input.readUIntLE(at + 1, 3);
    if (end > input.length) throw damaged();
    const type = input[at];
    if (type >= FIRST_SKIPPABLE_CHUNK) continue;
    if ((type !== COMPRESSED_CHUNK && type !== PLAIN_CHUNK) || end < start + CHECKSUM_BYTES) throw damaged();
    const data = input.subarray(start + CHECKSUM_BYTES, end);
    yield { data, isCompressed: type === COMPRESSED_CHUNK, checksum: input.readUInt32LE(start) };
  }
}

function blockLength(block: Buffer): number {
  let length = 0;
  for (let at = 0; at < Math.min(5, block.length); at++) {
    length += (block[at] & 0x7f) * 128 ** at;
    if (length > MAX_RATIO * block.length) break;
    if (block[at] < 0x80) return length;
  }
  throw damaged();
}

/** The library refuses a block that makes more or less than it claims. */
function decodeBlock(block: Buffer): Uint8Array {
  const length = blockLength(block);
  spareDecoder ??= snappyUncompressor();
  try {
    return spareDecoder(block, length);
  } catch {
    // A trap leaves the module in an unknown state.
    spareDecoder = undefined;
    throw damaged();
  } finally {
    if (block.length + length > RETAINED_BYTES) spareDecoder = undefined;
    noteGarbage(length);
  }
}

/** CRC-32C, masked as the stream format asks. */
function checksumOf(bytes: Uint8Array): number {
  let crc = -1;
  for (let at = 0; at < bytes.length; at++) crc = (crc >>> 8) ^ CRC32C_TABLE[(crc ^ bytes[at]) & 0xff];
  crc = ~crc;
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0;
}

import { createRequire } from 'node:module';
import zlib from 'node:zlib';

/** The zstd of `node:zlib`, which Node 20 lacks. */
interface NativeZstd {
  zstdCompressSync(input: Buffer, options: { params: Record<number, number> }): Buffer;
  zstdDecompressSync(
    input: Buffer,
    options: { maxOutputLength: number; chunkSize: number; info: true },
  ): { buffer: Buffer; engine: { bytesWritten: number } };
}

/** The C functions of the WebAssembly build. Its own wrapper allocates whatever size a frame claims. */
interface WasmZstd {
  HEAPU8: Uint8Array;
  _malloc(size: number): number;
  _free(pointer: number): void;
  _ZSTD_compressBound(size: number): number;
  _ZSTD_compress(to: number, capacity: number, from: number, size: number, level: number): number;
  _ZSTD_decompress(to: number, capacity: number, from: number, size: number): number;
}

const LEVEL = 1;
const LEVEL_PARAMETER = 100;
const DESTINATION_TOO_SMALL = -70;

const native = 'zstdCompressSync' in zlib ? (zlib as unknown as NativeZstd) : undefined;
const wasm = native ? undefined : await loadWasm();

async function loadWasm(): Promise<WasmZstd> {
  const require = createRequire(import.meta.url);
  const entry = require.resolve('@bokuweb/zstd-wasm');
  await require(entry).init();
  return createRequire(entry)('./module.js').Module;
}

/** Runs `work` with the input and `capacity` bytes of output in the module's memory. */
function inWasm<T>(input: Buffer, capacity: number, work: (module: WasmZstd, from: number, to: number) => T): T {
  const module = wasm as WasmZstd;
  const from = module._malloc(input.length + capacity + 1);
  if (from === 0) throw new Error('out of memory');
  try {
    module.HEAPU8.set(input, from);
    return work(module, from, from + input.length);
  } finally {
    module._free(from);
  }
}

export function zstdCompress(input: Buffer): Buffer {
  if (native) return native.zstdCompressSync(input, { params: { [LEVEL_PARAMETER]: LEVEL } });
  const capacity = (wasm as WasmZstd)._ZSTD_compressBound(input.length);
  return inWasm(input, capacity, (module, from, to) => {
    const length = module._ZSTD_compress(to, capacity, from, input.length, LEVEL);
    return Buffer.from(module.HEAPU8.subarray(to, to + length));
  });
}

/** Hands the output to `take`, which must copy it. Returns undefined if it would exceed `capacity`. */
export function zstdDecompress<T>(input: Buffer, capacity: number, take: (output: Uint8Array) => T): T | undefined {
  if (native) {
    const output = decompressNatively(native, input, capacity);
    return output && take(output);
  }
  return inWasm(input, capacity, (module, from, to) => {
    const length = module._ZSTD_decompress(to, capacity, from, input.length);
    if (length === DESTINATION_TOO_SMALL) return undefined;
    if (length < 0) throw new Error('the data is damaged or cut short');
    return take(module.HEAPU8.subarray(to, to + length));
  });
}

/** Frame by frame: `node:zlib` stops after the first, and takes one that is cut short for whole. */
function decompressNatively(module: NativeZstd, input: Buffer, capacity: number): Buffer | undefined {
  const outputs: Buffer[] = [];
  let room = capacity;
  try {
    for (let at = 0; at < input.length; ) {
      const length = zstdFrameLength(input.subarray(at));
      if (length === undefined) throw new Error('the data is damaged or cut short');
      const options = {
        maxOutputLength: Math.max(1, room),
        chunkSize: Math.max(1024, Math.min(room, length * 8)),
        info: true,
      } as const;
      const { buffer } = module.zstdDecompressSync(input.subarray(at, at + length), options);
      outputs.push(buffer);
      room -= buffer.length;
      at += length;
    }
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
  return room < 0 ? undefined : outputs.length === 1 ? outputs[0] : Buffer.concat(outputs);
}

export const ZSTD_MAGIC = 0xfd2fb528;

/** The length of the frame that `bytes` begin with, or undefined if they do not hold a whole one. */
export function zstdFrameLength(bytes: Buffer): number | undefined {
  if (bytes.length < 8) return undefined;
  const magic = bytes.readUInt32LE(0);
  const within = (length: number) => (length <= bytes.length ? length : undefined);
  const isSkippable = magic >>> 4 === 0x184d2a5;
  if (magic !== ZSTD_MAGIC) return isSkippable ? within(8 + bytes.readUInt32LE(4)) : undefined;
  const descriptor = bytes[4];
  const isSingleSegment = (descriptor >> 5) & 1;
  let at = 6 - isSingleSegment + [0, 1, 2, 4][descriptor & 3] + [isSingleSegment, 2, 4, 8][descriptor >> 6];
  while (at + 3 <= bytes.length) {
    const block = bytes.readUIntLE(at, 3);
    const isRun = ((block >> 1) & 3) === 1;
    at += 3 + (isRun ? 1 : block >> 3);
    if (block & 1) return within(at + (descriptor & 4));
  }
  return undefined;
}

import { constants, createGunzip, createInflate, createInflateRaw } from 'node:zlib';

/** The binding under `node:zlib`. The public calls build a stream for every input and cannot write into a given buffer. */
interface Inflater {
  readonly _handle: {
    onerror(message: string): void;
    reset(): void;
    writeSync(
      flush: number,
      input: Buffer,
      inputAt: number,
      inputBytes: number,
      output: Buffer,
      outputAt: number,
      outputBytes: number,
    ): void;
  };
  /** After a write: the room left in the output, and the input left unread. */
  readonly _writeState: Uint32Array;
}

let fault: string | undefined;
const [gzip, wrapped, raw] = [createGunzip(), createInflate(), createInflateRaw()].map((stream) => {
  const inflater = stream as unknown as Inflater;
  inflater._handle.onerror = (message) => {
    fault = message;
  };
  return inflater;
});

/** HTTP's "deflate" is meant to have zlib's header, but some senders leave it out. */
function hasZlibHeader(input: Buffer): boolean {
  return input.length >= 2 && (input[0] & 0x8f) === 8 && input.readUInt16BE(0) % 31 === 0;
}

/** Returns how many bytes it wrote, or undefined if they did not stay under `capacity`. Throws if the input is not whole. */
export function inflateInto(
  format: 'gzip' | 'deflate',
  input: Buffer,
  output: Buffer,
  capacity: number,
): number | undefined {
  const { _handle: handle, _writeState: state } = format === 'gzip' ? gzip : hasZlibHeader(input) ? wrapped : raw;
  fault = undefined;
  handle.reset();
  handle.writeSync(constants.Z_FINISH, input, 0, input.length, output, 0, capacity);
  if (fault !== undefined) throw new Error(fault);
  if (state[0] === 0) return undefined;
  // Raw deflate has no checksum, so other data can pass for a short stream. What follows would be lost unseen.
  if (format === 'deflate' && state[1] > 0) throw new Error('more data follows its end');
  return capacity - state[0];
}

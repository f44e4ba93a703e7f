import { constants, createGunzip } from 'node:zlib';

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

const inflater = createGunzip() as unknown as Inflater;
let fault: string | undefined;
inflater._handle.onerror = (message) => {
  fault = message;
};

/** Returns how many bytes it wrote, or undefined if they did not stay under `capacity`. Throws if the input is not whole gzip. */
export function gunzipInto(input: Buffer, output: Buffer, capacity: number): number | undefined {
  const { _handle: handle, _writeState: state } = inflater;
  fault = undefined;
  handle.reset();
  handle.writeSync(constants.Z_FINISH, input, 0, input.length, output, 0, capacity);
  if (fault !== undefined) throw new Error(fault);
  return state[0] === 0 ? undefined : capacity - state[0];
}

export function sum(values: Iterable<number>): number {
  let total = 0;
  for (const value of values) total += value;
  return total;
}

export function totalLength(pieces: readonly { readonly length: number }[]): number {
  let total = 0;
  for (const { length } of pieces) total += length;
  return total;
}

/** A number, if one holds the integer exactly. */
export function narrowed(integer: bigint): number | bigint {
  return Number.isSafeInteger(Number(integer)) ? Number(integer) : integer;
}

/** What `grown` has left behind for the garbage collector. */
export const outgrown = { bytes: 0 };

/** A longer array that begins with the same values. */
export function grown(array: Int32Array, length = array.length * 2): Int32Array<ArrayBuffer> {
  outgrown.bytes += array.byteLength;
  const longer = new Int32Array(length);
  longer.set(array);
  return longer;
}

import type { CompactWriter, Cursor } from '../base/varints.js';
import type { Value } from '../formats/fields.js';

// A value is written as a number. An odd one is a duration in nanoseconds. Half of an even one is one of these codes, or
// beyond them a place in the column's dictionary.
const [ABSENT, NULL, FALSE, TRUE, FLOAT, TEXT, BIGINT, FIRST_ENTRY] = [0, 1, 2, 3, 4, 5, 6, 7];
const CONSTANTS = [undefined, null, false, true];

/** For one column of one link. A column of unique values fills it and goes on without, at no cost to the others. */
export const MAX_ENTRIES = 4096;
const MAX_TEXT_LENGTH = 8192;
const MAX_TOTAL_LENGTH = 2 ** 19;

export function writeLiteral(value: Value | undefined, out: CompactWriter): void {
  if (typeof value === 'number') {
    const nanos = Math.round(value * 1e6);
    const isDuration = nanos > 0 && nanos < 2 ** 50 && nanos / 1e6 === value;
    out.number(isDuration ? 2 * nanos + 1 : 2 * FLOAT);
    if (!isDuration) out.float(value);
  } else if (typeof value === 'string' || typeof value === 'bigint') {
    out.number(2 * (typeof value === 'string' ? TEXT : BIGINT));
    out.text(String(value));
  } else out.number(2 * (value === undefined ? ABSENT : value === null ? NULL : value ? TRUE : FALSE));
}

export function readValue(cursor: Cursor, entries: readonly Value[] | undefined): Value | undefined {
  const number = cursor.number();
  if (number % 2 === 1) return (number - 1) / 2 / 1e6;
  const code = number / 2;
  if (code >= FIRST_ENTRY) return entries?.[code - FIRST_ENTRY];
  if (code < FLOAT) return CONSTANTS[code];
  return code === FLOAT ? cursor.float() : code === TEXT ? cursor.text() : BigInt(cursor.text());
}

/** Writes a value that it has seen before as a byte or two. `define` must get each new entry to the reader first. */
export class Dictionary {
  private readonly codes = new Map<Value, number>();
  private totalLength = 0;

  constructor(private readonly define: (value: Value) => void) {}

  write(value: Value | undefined, out: CompactWriter): void {
    // Fractions are measurements, and do not repeat.
    const repeats =
      typeof value === 'string' || typeof value === 'bigint' || (Number.isInteger(value) && !Object.is(value, -0));
    const code = repeats ? (this.codes.get(value as Value) ?? this.add(value as Value)) : undefined;
    if (code === undefined) writeLiteral(value, out);
    else out.number(code);
  }

  private add(value: Value): number | undefined {
    const { codes } = this;
    const length = typeof value === 'string' ? value.length : 0;
    if (codes.size >= MAX_ENTRIES || length > MAX_TEXT_LENGTH || this.totalLength + length > MAX_TOTAL_LENGTH)
      return undefined;
    const code = 2 * (FIRST_ENTRY + codes.size);
    codes.set(value, code);
    this.totalLength += length;
    this.define(value);
    return code;
  }
}

import type { Value } from '../../formats/fields.js';

// Refinery's conversions, which are those of Go. Rules written for it depend on their details.

/** Go's default rendering. Null and absent are both `<nil>`. */
export function toText(value: Value | undefined): string {
  if (typeof value === 'string') return value;
  if (typeof value !== 'number') return String(value ?? '<nil>');
  if (!Number.isFinite(value)) return Number.isNaN(value) ? 'NaN' : value > 0 ? '+Inf' : '-Inf';
  const size = Math.abs(value);
  if (size === 0 || (size >= 1e-4 && size < 1e6)) return String(value);
  return value.toExponential().replace(/e([+-])(\d)$/, 'e$10$2');
}

/** As `toText`, but a float never gets an exponent. */
export function toPlainText(value: Value): string {
  if (typeof value !== 'number' || !Number.isFinite(value)) return toText(value);
  const text = String(value);
  return text.includes('e')
    ? value.toLocaleString('en-US', { useGrouping: false, maximumSignificantDigits: 21 })
    : text;
}

export function toInteger(value: Value | undefined): number | bigint | undefined {
  if (typeof value === 'number') return Number.isNaN(value) ? undefined : Math.trunc(value);
  if (typeof value === 'bigint') return value;
  if (typeof value !== 'string' || !/^[+-]?\d{1,19}$/.test(value)) return undefined;
  return value.length < 16 ? Number(value) : BigInt(value);
}

export function toFloat(value: Value | undefined): number | undefined {
  if (typeof value === 'number' || typeof value === 'bigint') return Number(value);
  if (typeof value !== 'string') return undefined;
  if (/^[+-]?inf(inity)?$/i.test(value)) return value[0] === '-' ? Number.NEGATIVE_INFINITY : Number.POSITIVE_INFINITY;
  return /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(value) ? Number(value) : undefined;
}

const TRUE_TEXTS = new Set(['1', 't', 'T', 'true', 'True', 'TRUE']);

export function toBoolean(value: Value | undefined): boolean {
  return TRUE_TEXTS.has(toText(value));
}

/** Orders text by its UTF-8 bytes. JavaScript's own order differs beyond U+FFFF. */
export function compareText(a: string, b: string): number {
  if (a === b) return 0;
  let index = 0;
  while (index < a.length && a.charCodeAt(index) === b.charCodeAt(index)) index++;
  return (a.codePointAt(index) ?? -1) - (b.codePointAt(index) ?? -1);
}

/** NaN if either is not a number. */
export function compareNumbers(a: number | bigint, b: number | bigint): number {
  return a < b ? -1 : a > b ? 1 : a >= b ? 0 : Number.NaN;
}

/** Orders two values of like type. Unlike types give NaN, which no operator accepts. Null is below everything. */
export function compareValues(a: Value, b: Value): number {
  if (typeof a === 'string' && typeof b === 'string') return compareText(a, b);
  if (isNumeric(a) && isNumeric(b)) return compareNumbers(a, b);
  if (a === null || b === null) return Number(a !== null) - Number(b !== null);
  return typeof a === 'boolean' && typeof b === 'boolean' ? Number(a) - Number(b) : Number.NaN;
}

function isNumeric(value: Value): value is number | bigint {
  return typeof value === 'number' || typeof value === 'bigint';
}

import { z } from 'zod';
import { MAX_DELAY_MS } from '../base/clock.js';
import { didYouMean } from './spelling.js';

// The kinds of value that settings have. Each takes what people type (`50_000`, `"10"`, `yes`) and, when
// it refuses, says what would do. Text is never echoed, since it may be a secret.

type Parser<T> = (input: unknown) => T | undefined;

function kind<T>(title: string, jsonTypes: string[], expected: string, parse: Parser<T>) {
  return z
    .unknown()
    .transform((input, context): T => {
      const value = parse(input);
      if (value !== undefined) return value;
      const message = input === undefined || input === null ? `needs a value: ${expected}` : `must be ${expected}`;
      context.issues.push({ code: 'custom', input, message });
      return z.NEVER;
    })
    .meta({ title, type: jsonTypes });
}

function toNumber(input: unknown): number | undefined {
  if (typeof input === 'bigint') return Number(input);
  if (typeof input === 'number') return Number.isFinite(input) ? input : undefined;
  if (typeof input !== 'string' || !/^\s*[+-]?(\d[\d_]*(\.\d*)?|\.\d+)(e[+-]?\d+)?\s*$/i.test(input)) return undefined;
  return toNumber(Number(input.replaceAll('_', '')));
}

function rangeText(min: number, max: number): string {
  if (!Number.isFinite(min)) return '';
  return Number.isFinite(max) ? ` from ${min} to ${max}` : ` of at least ${min}`;
}

export function number(min = Number.NEGATIVE_INFINITY, max = Number.POSITIVE_INFINITY) {
  return kind('number', ['number', 'string'], `a number${rangeText(min, max)}`, (input) => {
    const value = toNumber(input);
    return value !== undefined && value >= min && value <= max ? value : undefined;
  });
}

export function integer(min = 0, max = Number.POSITIVE_INFINITY) {
  return kind('integer', ['integer', 'string'], `a whole number${rangeText(min, max)}`, (input) => {
    const value = toNumber(input);
    return value !== undefined && Number.isInteger(value) && value >= min && value <= max ? value : undefined;
  });
}

/** YAML 1.1's booleans, which Refinery's manual promises. */
export function booleanWord(input: unknown): boolean | undefined {
  if (typeof input !== 'string') return typeof input === 'boolean' ? input : undefined;
  if (/^(true|yes|y|on)$/i.test(input.trim())) return true;
  return /^(false|no|n|off)$/i.test(input.trim()) ? false : undefined;
}

export const boolean = kind('boolean', ['boolean', 'string'], 'true or false', booleanWord);

export const text = kind('text', ['string', 'number'], 'text', (input) =>
  ['string', 'number', 'bigint', 'boolean'].includes(typeof input) ? String(input) : undefined,
);

export function matching(pattern: RegExp, expected: string) {
  return kind('text', ['string'], expected, (input) =>
    typeof input === 'string' && pattern.test(input) ? input : undefined,
  );
}

export function choice<const T extends readonly string[]>(...options: T) {
  return z
    .unknown()
    .transform((input, context): T[number] => {
      if (typeof input === 'string' && options.includes(input)) return input;
      const hint = typeof input === 'string' ? didYouMean(input, options) : '';
      const given = typeof input === 'string' ? `cannot be ${JSON.stringify(input.slice(0, 40))}` : 'needs a value';
      context.issues.push({ code: 'custom', input, message: `${given}: use one of ${options.join(', ')}.${hint}` });
      return z.NEVER;
    })
    .meta({ title: options.map((option) => `\`${option}\``).join(', '), enum: [...options] });
}

const MS_PER_UNIT: Record<string, number> = { ns: 1e-6, us: 1e-3, µs: 1e-3, μs: 1e-3, ms: 1, s: 1e3, m: 6e4, h: 36e5 };
const DURATION_PART = /(\d+(?:\.\d*)?|\.\d+)(ns|[uµμ]s|ms|s|m|h)/g;

/** Go's syntax, to milliseconds. */
export function parseDuration(input: unknown): number | undefined {
  if (input === 0 || input === '0') return 0;
  if (typeof input !== 'string' || input.trim() === '' || input.trim().replace(DURATION_PART, '') !== '')
    return undefined;
  return [...input.matchAll(DURATION_PART)].reduce(
    (ms, [, amount, unit]) => ms + Number(amount) * MS_PER_UNIT[unit],
    0,
  );
}

export const duration = kind('duration', ['string'], 'a duration with a unit, such as 500ms, 30s or 1m30s', (input) => {
  const ms = parseDuration(input);
  // Timers and the HTTP libraries take only whole milliseconds, and a longer timer would fire at once.
  return ms && Math.min(Math.max(1, Math.round(ms)), MAX_DELAY_MS);
});

function parseSize(input: unknown): number | undefined {
  const [, amount, prefix, binary] = /^\s*([\d_.]+)\s?(?:([kmgtpe])(i)?)?b?\s*$/i.exec(String(input)) ?? [];
  const value = toNumber(amount);
  const power = prefix ? 'kmgtpe'.indexOf(prefix.toLowerCase()) + 1 : 0;
  return value === undefined ? undefined : Math.floor(value * (binary ? 1024 : 1000) ** power);
}

export const size = kind('size', ['string', 'integer'], 'a size, such as 512MiB or 2GB', parseSize);

export function splitAddress(address: string): { host: string; port: number } {
  const colon = address.lastIndexOf(':');
  return { host: address.slice(0, colon).replace(/^\[|\]$/g, ''), port: Number(address.slice(colon + 1)) };
}

export const address = kind('host:port', ['string'], 'a host and port, such as 0.0.0.0:4318', (input) =>
  typeof input === 'string' &&
  /^(\[[\w:.%]+\]|[\w.-]*):\d{1,5}$/.test(input.trim()) &&
  splitAddress(input).port < 65_536
    ? input.trim()
    : undefined,
);

export function isHttpUrl(input: string): boolean {
  return /^https?:\/\//i.test(input) && URL.canParse(input);
}

export const url = kind('URL', ['string'], 'a URL that starts with http:// or https://', (input) =>
  typeof input === 'string' && isHttpUrl(input.trim()) ? input.trim() : undefined,
);

export const peerAddress = kind('text', ['string'], 'an address, such as http://node-1:8081', (input) => {
  const [, place] = /^(?:https?:\/\/)?((?:\[[\da-f:]+\]|[\w.-]+)(?::\d+)?)\/?$/i.exec(String(input)) ?? [];
  return typeof input === 'string' && place && isHttpUrl(`http://${place}`) ? input : undefined;
});

export function list<T extends z.ZodType>(member: T) {
  return z.array(member, { error: 'must be a list: put each entry on a line that starts with "- "' });
}

export function map<T extends z.ZodType>(value: T) {
  return z.record(z.string(), value, { error: 'must be a map of names to values' });
}

/** A group of settings. For unknown keys its message is the list of known ones, from which `problems.ts` words the error. */
export function section<T extends z.ZodRawShape>(shape: T) {
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === 'unrecognized_keys'
        ? Object.keys(shape).join()
        : 'must be a map of settings, indented under its name',
  });
}

const isBlank = (input: unknown) => input === undefined || input === null || input === '';

/** A setting with a default, written as a user would write it. As in Refinery, zero also means the default. */
export function setting<T extends z.ZodType>(
  type: T,
  fallback: unknown,
  description: string,
  { zeroIsOff = false } = {},
) {
  const orDefault = (input: unknown) => (isBlank(input) || (!zeroIsOff && isZero(input)) ? fallback : input);
  return z.preprocess(orDefault, type).prefault(fallback).meta({ description, default: fallback });
}

function isZero(input: unknown): boolean {
  return ['string', 'number'].includes(typeof input) && /^\s*0+(\.0*)?\s?[a-zµ]*\s*$/i.test(String(input));
}

export function optional<T extends z.ZodType>(type: T, description: string) {
  return z
    .preprocess((input) => (isBlank(input) ? undefined : input), type.optional())
    .optional()
    .meta({ description });
}

export function group<T extends z.ZodRawShape>(description: string, shape: T) {
  return z
    .preprocess((input) => input ?? {}, section(shape))
    .prefault({})
    .meta({ description });
}

import type { Value } from '../fields.js';
import type { Item } from '../item.js';
import { textOf } from './items.js';

// The fields that Honeycomb derives from the fixed parts of an OTLP item. Rules and the translation to
// Honeycomb events both read this one table, so they cannot disagree.

export type Generate = (item: Item) => Value | undefined;

export const STATUS_ERROR = 2;
export const SPAN_KINDS = ['unspecified', 'internal', 'server', 'client', 'producer', 'consumer'];
const SEVERITIES = ['trace', 'debug', 'info', 'warn', 'error', 'fatal'];

const ofSpan =
  (generate: Generate): Generate =>
  (item) =>
    item.kind === 'span' ? generate(item) : undefined;
const ofEvent =
  (generate: Generate): Generate =>
  (item) =>
    item.kind === 'span-event' ? generate(item) : undefined;
const ofLink =
  (generate: Generate): Generate =>
  (item) =>
    item.kind === 'link' ? generate(item) : undefined;
const ofLog =
  (generate: Generate): Generate =>
  (item) =>
    item.kind === 'log' ? generate(item) : undefined;
const isAnnotation = (item: Item) => item.record !== item;
const spanKind = ofSpan((span) => SPAN_KINDS[span.spanKind] ?? SPAN_KINDS[0]);

export const GENERATED_FIELDS: ReadonlyMap<string, Generate> = new Map<string, Generate>([
  ['trace.trace_id', (item) => traceIdText(item.bytes, item.record.traceIdAt)],
  ['trace.span_id', ofSpan((span) => spanIdText(span.bytes, span.spanIdAt))],
  ['trace.parent_id', (item) => spanIdText(item.bytes, isAnnotation(item) ? item.record.spanIdAt : item.parentIdAt)],
  ['trace.trace_state', (item) => textOf(item, item.traceStateAt)],
  ['trace.link.trace_id', ofLink((link) => traceIdText(link.bytes, link.traceIdAt))],
  ['trace.link.span_id', ofLink((link) => spanIdText(link.bytes, link.spanIdAt))],
  [
    'name',
    (item) => (item.kind === 'span' || item.kind === 'span-event' ? (textOf(item, item.nameAt) ?? '') : undefined),
  ],
  ['parent_name', (item) => (isAnnotation(item) ? textOf(item.record, item.record.nameAt) : undefined)],
  ['span.kind', spanKind],
  ['type', spanKind],
  ['status_code', ofSpan((span) => span.code)],
  ['status_message', ofSpan((span) => textOf(span, span.messageAt))],
  ['error', (item) => (item.record.code === STATUS_ERROR && item.kind !== 'log' ? true : undefined)],
  ['span.num_events', ofSpan((span) => span.events)],
  ['span.num_links', ofSpan((span) => span.links)],
  ['duration_ms', ofSpan((span) => Math.max(0, elapsedMs(span, span.endTimeAt)))],
  ['meta.invalid_duration', ofSpan((span) => elapsedMs(span, span.endTimeAt) < 0 || undefined)],
  ['meta.time_since_span_start_ms', ofEvent((event) => Math.max(0, elapsedMs(event.record, event.startTimeAt)))],
  [
    'meta.invalid_time_since_span_start',
    ofEvent((event) => elapsedMs(event.record, event.startTimeAt) < 0 || undefined),
  ],
  ['meta.signal_type', (item) => (item.kind === 'log' ? 'log' : 'trace')],
  ['meta.annotation_type', annotationType],
  ['severity', ofLog((log) => SEVERITIES[Math.floor((log.code - 1) / 4)] ?? 'unspecified')],
  ['severity_code', ofLog((log) => log.code)],
  ['severity_text', ofLog((log) => textOf(log, log.messageAt))],
  ['flags', ofLog((log) => (log.flagsAt ? log.bytes.readUInt32LE(log.flagsAt) : 0))],
  ['event.name', ofLog((log) => textOf(log, log.nameAt))],
]);

/** What a span borrows from its first `exception` event, and the type that each must have. */
export const EXCEPTION_FIELDS: ReadonlyMap<string, string> = new Map([
  ['exception.message', 'string'],
  ['exception.type', 'string'],
  ['exception.stacktrace', 'string'],
  ['exception.escaped', 'boolean'],
]);

function annotationType({ kind, traceIdAt }: Item): string | undefined {
  if (kind === 'link') return 'link';
  return kind === 'span-event' || (kind === 'log' && traceIdAt !== 0) ? 'span_event' : undefined;
}

/** A 64-bit id that was padded with zeros goes by its 16 digits. */
export function traceIdText(bytes: Buffer, at: number): string | undefined {
  if (at === 0) return undefined;
  const isPadded = bytes.readInt32LE(at) === 0 && bytes.readInt32LE(at + 4) === 0;
  return bytes.toString('hex', isPadded ? at + 8 : at, at + 16);
}

function spanIdText(bytes: Buffer, at: number): string | undefined {
  return at === 0 ? undefined : bytes.toString('hex', at, at + 8);
}

/** From a span's start to the time at `toAt`; 0 if either is unset. */
export function elapsedMs({ bytes, startTimeAt }: Item, toAt: number): number {
  if (isUnset(bytes, startTimeAt) || isUnset(bytes, toAt)) return 0;
  return nanosBetween(bytes, startTimeAt, bytes, toAt) / 1e6;
}

/** Subtracts by halves, as the times exceed 2^53. */
export function nanosBetween(from: Buffer, fromAt: number, to: Buffer, toAt: number): number {
  return (uint32(to, toAt + 4) - uint32(from, fromAt + 4)) * 2 ** 32 + (uint32(to, toAt) - uint32(from, fromAt));
}

export function epochMs(bytes: Buffer, at: number): number {
  return at === 0 ? 0 : (uint32(bytes, at + 4) * 2 ** 32 + uint32(bytes, at)) / 1e6;
}

function isUnset(bytes: Buffer, at: number): boolean {
  return at === 0 || (bytes[at + 7] === 0 && epochMs(bytes, at) === 0);
}

function uint32(bytes: Buffer, at: number): number {
  return (bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24)) >>> 0;
}

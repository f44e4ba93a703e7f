// Builds and reads OTLP with protobufjs, which shares no code with the scanner and splicer under test.
import { createHash } from 'node:crypto';
import { REQUEST_TYPES } from '../../src/formats/otlp/schema.js';

export const START_NANOS = 1_700_000_000_000_000_000n;

export const idOf = (seed, digits = 32) => createHash('sha256').update(String(seed)).digest('hex').slice(0, digits);

export function anyValue(value) {
  if (value === null) return {};
  if (typeof value === 'string') return { stringValue: value };
  if (typeof value === 'boolean') return { boolValue: value };
  if (typeof value === 'bigint' || Number.isSafeInteger(value)) return { intValue: String(value) };
  if (typeof value === 'number') return { doubleValue: value };
  if (value instanceof Uint8Array) return { bytesValue: value };
  if (Array.isArray(value)) return { arrayValue: { values: value.map(anyValue) } };
  return 'doubleValue' in value ? value : { kvlistValue: { values: keyValues(value) } };
}

export const keyValues = (attributes = {}) =>
  Object.entries(attributes).map(([key, value]) => ({ key, value: anyValue(value) }));

let spans = 0;

/** A root, unless it has `parent`. `trace` is an id in hex, or any seed for one. */
export function span({
  trace = 'a',
  id = idOf(`span ${spans++}`, 16),
  parent = '',
  name = 'work',
  durationMs = 5,
  error = false,
  attributes = {},
  events = [],
  links = [],
  ...rest
} = {}) {
  return {
    traceId: Buffer.from(traceId(trace), 'hex'),
    spanId: Buffer.from(id, 'hex'),
    parentSpanId: Buffer.from(parent === true ? idOf('parent', 16) : parent || '', 'hex'),
    name,
    startTimeUnixNano: String(START_NANOS),
    endTimeUnixNano: String(START_NANOS + BigInt(Math.round(durationMs * 1e6))),
    attributes: keyValues(attributes),
    events: events.map((event) => ({
      timeUnixNano: String(START_NANOS + 1000n),
      ...event,
      attributes: keyValues(event.attributes),
    })),
    links: links.map((link) => ({
      traceId: Buffer.from(idOf('link'), 'hex'),
      spanId: Buffer.from(idOf('link', 16), 'hex'),
      attributes: keyValues(link.attributes),
    })),
    ...(error && { status: { code: 2, message: 'failed' } }),
    ...rest,
  };
}

export const traceId = (trace) => (/^[0-9a-f]{32}$/.test(trace) ? trace : idOf(trace));

export function encode(message, signal = 'traces') {
  const type = REQUEST_TYPES[signal];
  return Buffer.from(type.encode(type.fromObject(message)).finish());
}

export function request(list, { resource = { 'service.name': 'shop' }, scope = { name: 'test' } } = {}) {
  return encode({
    resourceSpans: [{ resource: { attributes: keyValues(resource) }, scopeSpans: [{ scope, spans: list }] }],
  });
}

export function logsRequest(records, resource = { 'service.name': 'shop' }) {
  const logRecords = records.map(({ trace, body = 'hello', attributes, ...rest }) => ({
    timeUnixNano: String(START_NANOS),
    ...(trace !== undefined && { traceId: Buffer.from(traceId(trace), 'hex') }),
    body: anyValue(body),
    attributes: keyValues(attributes),
    ...rest,
  }));
  return encode(
    { resourceLogs: [{ resource: { attributes: keyValues(resource) }, scopeLogs: [{ logRecords }] }] },
    'logs',
  );
}

export function decode(bytes, signal = 'traces') {
  const type = REQUEST_TYPES[signal];
  return type.toObject(type.decode(bytes), { longs: String, bytes: String, arrays: true });
}

function plain(value = {}) {
  if ('intValue' in value)
    return Number.isSafeInteger(Number(value.intValue)) ? Number(value.intValue) : BigInt(value.intValue);
  if (value.arrayValue) return value.arrayValue.values.map(plain);
  if (value.kvlistValue) return attributesOf(value.kvlistValue.values);
  return value.stringValue ?? value.boolValue ?? value.doubleValue ?? value.bytesValue ?? null;
}

export const attributesOf = (list = []) => Object.fromEntries(list.map(({ key, value }) => [key, plain(value)]));
const hex = (base64 = '') => Buffer.from(base64, 'base64').toString('hex');

/** Each span or log record of a request, with its envelope. `raw` is the whole message. */
export function spansOf(bytes, signal = 'traces') {
  const message = decode(bytes, signal);
  return (message.resourceSpans ?? message.resourceLogs).flatMap(
    ({ scopeSpans, scopeLogs, instrumentationLibrarySpans = [], instrumentationLibraryLogs, ...resource }) =>
      (scopeLogs ?? (scopeSpans.length > 0 ? scopeSpans : instrumentationLibrarySpans)).flatMap(
        ({ spans: list, logRecords, ...scope }) =>
          (list ?? logRecords).map((raw) => ({
            trace: hex(raw.traceId),
            id: hex(raw.spanId),
            name: raw.name,
            traceState: raw.traceState ?? '',
            attributes: attributesOf(raw.attributes),
            resource,
            scope,
            raw,
          })),
      ),
  );
}

/** A span as it must be on both sides: all but the weight and the `meta.*` fields. */
export function withoutStamp({ raw: { traceState, attributes, ...raw }, resource, scope }) {
  return {
    ...raw,
    attributes: attributes.filter(({ key = '' }) => key !== 'SampleRate' && !key.startsWith('meta.')),
    resource,
    scope,
  };
}

import { memoized } from '../../base/maps.js';
import type { Item } from '../item.js';
import { type AnyValue, writeAnyValue, writeKeyValue } from '../otlp/any-value.js';
import { Envelope, Layer } from '../otlp/envelope.js';
import { SPAN_KINDS, STATUS_ERROR } from '../otlp/generated-fields.js';
import { stampAttributes } from '../otlp/splice.js';
import * as tags from '../otlp/tags.js';
import { ProtoWriter } from '../otlp/wire.js';
import type { Stamp } from '../record.js';
import { idBytes, parseId } from '../trace-id.js';
import { RATE_NAMES, type TraceReader } from '../trace-reader.js';
import { decodeData } from './items.js';
import { timeOf } from './time.js';

const SPAN_ID_NAMES = ['trace.span_id', 'spanId'];
const NO_SCOPE = new Layer(Buffer.alloc(0), 'scope', false);

const envelopeOf = memoized((service: string) => {
  const out = new ProtoWriter();
  const start = out.open(tags.ENVELOPE_OWNER);
  writeKeyValue(out, tags.RESOURCE_ATTRIBUTE, 'service.name', service);
  out.close(start);
  return new Envelope(new Layer(Buffer.from(out.view()), 'resource', false), NO_SCOPE);
});

/** An event's fields. Those that OTLP has a place for are taken out, and the rest become attributes. */
class Fields {
  constructor(readonly rest: Map<string, AnyValue>) {}

  text(...names: readonly string[]): string | undefined {
    const name = this.firstText(names);
    const text = name && String(this.rest.get(name));
    if (name) this.rest.delete(name);
    return text;
  }

  number(name: string): number | undefined {
    const value = this.rest.get(name);
    if (typeof value !== 'bigint' && !Number.isFinite(value)) return undefined;
    this.rest.delete(name);
    return Number(value);
  }

  /** An id that is not hex is hashed, and stays an attribute so that it can still be searched for. */
  id(names: readonly string[], size: 8 | 16): Buffer | undefined {
    const name = this.firstText(names);
    if (!name) return undefined;
    const text = String(this.rest.get(name));
    const id = idOf(text, size);
    if (id.toString('hex').endsWith(text) && text.length >= 16) this.rest.delete(name);
    return id;
  }

  private firstText(names: readonly string[]): string | undefined {
    return names.find((name) => typeof this.rest.get(name) === 'string' && this.rest.get(name) !== '');
  }
}

function idOf(text: string, size: 8 | 16): Buffer {
  const id = idBytes(parseId(size === 8 && text.length !== 16 ? `span ${text}` : text)).subarray(16 - size);
  return id.some(Boolean) ? id : idOf(`zero ${text}`, size);
}

/**
 * Writes a Honeycomb event as a field of an OTLP scope: as a span, or as a log record if it is an
 * annotation, a log, or outside any trace.
 */
export function writeEventAsOtlp(
  trace: TraceReader,
  event: Item,
  stamp: Stamp,
  out: ProtoWriter,
): { signal: 'traces' | 'logs'; envelope: Envelope } {
  const fields = new Fields(decodeData(trace.open(event)));
  const { TraceNames, ParentNames } = trace.idNames;
  const traceId = fields.id(['meta.trace_id', ...TraceNames], 16);
  const parentId = fields.id(ParentNames, 8);
  const isSpan = traceId !== undefined && !fields.rest.has('meta.annotation_type') && !trace.isLog(event);
  const service = fields.text('service.name', 'service_name') ?? event.origin.dataset;
  const time = timeOf(event);
  const nanos =
    time && time.seconds >= 0
      ? BigInt(time.seconds) * 1_000_000_000n + BigInt(time.nanos)
      : BigInt(trace.arrivedAt) * 1_000_000n;

  const start = out.open(tags.ENVELOPE_CHILD);
  if (traceId) out.lengthDelimited(isSpan ? tags.SPAN_TRACE_ID : tags.LOG_TRACE_ID, traceId);
  if (parentId) out.lengthDelimited(isSpan ? tags.SPAN_PARENT_ID : tags.LOG_SPAN_ID, parentId);
  out.fixed64(isSpan ? tags.SPAN_START : tags.LOG_TIME, nanos);
  if (isSpan) writeSpan(fields, event, stamp, nanos, out);
  else writeLog(fields, out);

  for (const name of RATE_NAMES) fields.rest.delete(name);
  if (stamp.incomingWeight !== 1) fields.rest.set('SampleRate', stamp.incomingWeight);
  for (const [name, value] of stampAttributes(stamp)) fields.rest.set(name, value);
  for (const [name, value] of fields.rest)
    writeKeyValue(out, isSpan ? tags.SPAN_ATTRIBUTE : tags.LOG_ATTRIBUTE, name, value);
  out.close(start);
  return { signal: isSpan ? 'traces' : 'logs', envelope: envelopeOf(service.slice(0, 1024)) };
}

function writeSpan(
  fields: Fields,
  { bytes, start, end }: Item,
  { traceState }: Stamp,
  nanos: bigint,
  out: ProtoWriter,
): void {
  out.lengthDelimited(tags.SPAN_ID, fields.id(SPAN_ID_NAMES, 8) ?? idOf(bytes.toString('latin1', start, end), 8));
  if (traceState) out.string(tags.SPAN_TRACE_STATE, traceState);
  out.string(tags.SPAN_NAME, fields.text('name') ?? '');
  const kind = SPAN_KINDS.indexOf(String(fields.rest.get('span.kind')));
  if (kind >= 0) fields.rest.delete('span.kind');
  out.small(tags.SPAN_KIND, Math.max(0, kind));
  const durationMs = Math.min(Math.max(0, fields.number('duration_ms') ?? 0), 1e12);
  out.fixed64(tags.SPAN_END, nanos + BigInt(Math.round(durationMs * 1e6)));

  const error = fields.rest.get('error');
  if (!error || error === 'false') return;
  const status = out.open(tags.SPAN_STATUS);
  out.string(tags.STATUS_MESSAGE, fields.text('status_message') ?? (typeof error === 'string' ? error : ''));
  out.small(tags.STATUS_CODE, STATUS_ERROR);
  out.close(status);
}

function writeLog(fields: Fields, out: ProtoWriter): void {
  const [body, name, severity] = [
    fields.text('body', 'message'),
    fields.text('event.name', 'name'),
    fields.text('severity_text', 'severity'),
  ];
  if (body) writeAnyValue(out, tags.LOG_BODY, body);
  if (name) out.string(tags.LOG_EVENT_NAME, name);
  if (severity) out.string(tags.LOG_SEVERITY_TEXT, severity);
}

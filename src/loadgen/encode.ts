import { getOrAdd } from '../base/maps.js';
import type { Value } from '../formats/fields.js';
import { writeEntryHead } from '../formats/honeycomb/entry.js';
import { ARRAY, MAP, MsgpackWriter } from '../formats/honeycomb/msgpack.js';
import { writeKeyValue } from '../formats/otlp/any-value.js';
import { STATUS_ERROR } from '../formats/otlp/generated-fields.js';
import * as tags from '../formats/otlp/tags.js';
import { ProtoWriter } from '../formats/otlp/wire.js';
import type { SyntheticSpan } from './traces.js';

const [SERVER, CLIENT] = [2, 3];
const otlp = new ProtoWriter();
const msgpack = new MsgpackWriter();

export function asOtlp(spans: readonly SyntheticSpan[]): Buffer {
  const byService = new Map<string, SyntheticSpan[]>();
  for (const span of spans) getOrAdd(byService, span.service, () => []).push(span);
  const out = otlp.reset();
  for (const [service, members] of byService) {
    const resourceGroup = out.open(tags.RESOURCE_GROUP);
    const resource = out.open(tags.ENVELOPE_OWNER);
    writeKeyValue(out, tags.RESOURCE_ATTRIBUTE, 'service.name', service);
    out.close(resource);
    const scopeGroup = out.open(tags.ENVELOPE_CHILD);
    const scope = out.open(tags.ENVELOPE_OWNER);
    out.string(tags.SCOPE_NAME, 'tailrace loadgen');
    out.close(scope);
    for (const span of members) writeSpan(span, out);
    out.close(scopeGroup);
    out.close(resourceGroup);
  }
  return Buffer.from(out.view());
}

function writeSpan(span: SyntheticSpan, out: ProtoWriter): void {
  const start = out.open(tags.ENVELOPE_CHILD);
  out.lengthDelimited(tags.SPAN_TRACE_ID, Buffer.from(span.traceId, 'hex'));
  out.lengthDelimited(tags.SPAN_ID, Buffer.from(span.spanId, 'hex'));
  if (span.parentId) out.lengthDelimited(tags.SPAN_PARENT_ID, Buffer.from(span.parentId, 'hex'));
  out.string(tags.SPAN_NAME, span.name);
  out.small(tags.SPAN_KIND, span.parentId ? CLIENT : SERVER);
  out.fixed64(tags.SPAN_START, BigInt(Math.round(span.startMs * 1000)) * 1000n);
  out.fixed64(tags.SPAN_END, BigInt(Math.round((span.startMs + span.durationMs) * 1000)) * 1000n);
  for (const [name, value] of span.fields) writeKeyValue(out, tags.SPAN_ATTRIBUTE, name, value);
  if (span.isError) {
    const status = out.open(tags.SPAN_STATUS);
    out.small(tags.STATUS_CODE, STATUS_ERROR);
    out.close(status);
  }
  out.close(start);
}

export function asEvents(spans: readonly SyntheticSpan[]): Buffer {
  const out = msgpack.reset();
  out.close(out.open(ARRAY), spans.length);
  for (const span of spans) {
    const data = new Map<string, Value>([
      ['trace.trace_id', span.traceId],
      ['trace.span_id', span.spanId],
      ['service.name', span.service],
      ['name', span.name],
      ['duration_ms', span.durationMs],
      ...span.fields,
    ]);
    if (span.parentId) data.set('trace.parent_id', span.parentId);
    if (span.isError) data.set('error', true);
    writeEntryHead(
      out,
      { seconds: Math.floor(span.startMs / 1000), nanos: Math.floor((span.startMs % 1000) * 1e6) },
      1,
    );
    out.close(out.open(MAP), data.size);
    for (const [name, value] of data) {
      out.string(name);
      out.scalar(value);
    }
  }
  return Buffer.from(out.view());
}

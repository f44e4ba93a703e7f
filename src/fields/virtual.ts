import type { FieldSet } from '../formats/fields.js';
import type { Item } from '../formats/item.js';
import { type AnyValue, toJson } from '../formats/otlp/any-value.js';
import { elapsedMs } from '../formats/otlp/generated-fields.js';
import { textOf } from '../formats/otlp/items.js';
import { ROOT } from '../formats/record.js';
import type { TraceReader } from '../formats/trace-reader.js';
import type { ColumnReader } from './trace-view.js';
import { parseVirtual, type VirtualName } from './virtual-names.js';

type OfSpan = (span: Item, trace: TraceReader, item: Item) => AnyValue;

const TYPES: Record<string, string> = { string: 'string', int: 'bigint', float: 'number', bool: 'boolean' };

/** Reads a virtual field that each item has. With `type`, a value of any other counts as absent. */
export function virtualReader(field: string, type: string | undefined, fields: FieldSet): ColumnReader {
  const virtual = parseVirtual(field);
  if (!virtual) return () => undefined;
  const ofSpan = spanField(virtual.name, virtual.key, fields);
  // A span's events and links answer for their span.
  return (trace, position) => {
    const item = trace.items[position];
    const value = item.record.kind === 'span' || item.kind === 'event' ? ofSpan(item.record, trace, item) : undefined;
    if (type && typeof value !== TYPES[type]) return undefined;
    return typeof value === 'object' && value !== null ? toJson(value, true) : value;
  };
}

function spanField(name: VirtualName, key: string, fields: FieldSet): OfSpan {
  /** A Honeycomb event has no fixed parts, only fields. */
  const part = (eventField: string, read: (span: Item) => AnyValue): OfSpan => {
    const field = fields.field(eventField);
    return (span, trace) => (span.kind === 'event' ? trace.ownValue(span, field) : read(trace.open(span)));
  };
  switch (name) {
    case '?.span.attributes.<key>':
    case '?.event.attributes.<key>': {
      const field = fields.field(key);
      if (name.startsWith('?.span')) return (span, trace) => trace.rawAttribute(span, field);
      return (_span, trace, item) => (item.kind === 'span-event' ? trace.rawAttribute(item, field) : undefined);
    }
    case '?.scope.attributes.<key>':
      return ({ envelope }) => envelope?.scope.rawAttributes.get(key);
    case '?.resource.attributes.<key>':
      return ({ envelope }) => envelope?.resource.rawAttributes.get(key);
    case '?.scope.name':
    case '?.scope.version':
      return ({ envelope }) => envelope?.scope.fields.get(name.replace('?.scope', 'library')) ?? '';
    case '?.event.name':
      return (_span, _trace, item) => (item.kind === 'span-event' ? (textOf(item, item.nameAt) ?? '') : undefined);
    case '?.span.kind':
      return part('span.kind', (span) => span.spanKind);
    case '?.span.status_code':
      return part('status_code', (span) => span.code);
    case '?.span.status_message':
      return part('status_message', (span) => textOf(span, span.messageAt) ?? '');
    case '?.span.duration_ms':
      return part('duration_ms', (span) => elapsedMs(span, span.endTimeAt));
    case '?.span.is_root':
      return (span) => (span.flags & ROOT) !== 0;
    case '?.span.sampled':
      return (span, trace) => trace.open(span).flagsAt !== 0 && (span.bytes[span.flagsAt] & 1) === 1;
    case '?.span.trace_state.<key>':
      return (span) => memberOf(textOf(span, span.traceStateAt), key);
    default:
      return part('name', (span) => textOf(span, span.nameAt) ?? '');
  }
}

/** As W3C has it, one malformed or repeated member voids the whole. */
function memberOf(traceState: string | undefined, key: string): string | undefined {
  if (!traceState) return undefined;
  const members = traceState
    .split(',')
    .map((member) => member.trim())
    .filter(Boolean);
  const pairs = new Map(
    members.map((member) => (/^([a-z0-9][\w*/@-]*)=([^=]+)$/.exec(member)?.slice(1) as [string, string]) ?? ['', '']),
  );
  return pairs.size === members.length && !pairs.has('') ? pairs.get(key) : undefined;
}

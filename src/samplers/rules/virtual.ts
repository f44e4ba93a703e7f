import type { Comparison } from '../../config/rules-schema.js';
import { parseVirtual, type VirtualName } from '../../config/virtual-fields.js';
import type { FieldSet, Value } from '../../formats/fields.js';
import type { Item } from '../../formats/item.js';
import { type AnyValue, toJson } from '../../formats/otlp/any-value.js';
import { elapsedMs, STATUS_ERROR } from '../../formats/otlp/generated-fields.js';
import { textOf } from '../../formats/otlp/items.js';
import { ROOT } from '../../formats/record.js';
import { traceDurationMs } from '../../formats/timing.js';
import type { TraceView } from '../../formats/trace-reader.js';

/** Reads what a condition names, on behalf of one item of a trace. */
export interface Access {
  read(trace: TraceView, item: number): Value | undefined;
  /** Whether the answer is the same for every item. */
  readonly isPerTrace: boolean;
  /** Whether it can only come from the root. */
  readonly needsRoot: boolean;
}

type OfSpan = (span: Item, trace: TraceView, item: Item) => AnyValue;

const TYPES = { string: 'string', int: 'bigint', float: 'number', bool: 'boolean' };

/** Undefined if the name is not that of a virtual field. With `type`, a value of any other counts as absent. */
export function virtualAccess(field: string, type: Comparison['Type'], fields: FieldSet): Access | undefined {
  const virtual = parseVirtual(field);
  if (!virtual) return undefined;
  const ofTrace = traceFields(fields)[virtual.name];
  if (ofTrace) return { read: ofTrace, isPerTrace: true, needsRoot: false };
  const ofSpan = spanField(virtual.name, virtual.key, fields);
  return {
    isPerTrace: false,
    needsRoot: false,
    // A span's events and links answer for their span.
    read(trace, position) {
      const item = trace.items[position];
      const value = item.record.kind === 'span' || item.kind === 'event' ? ofSpan(item.record, trace, item) : undefined;
      if (type && typeof value !== TYPES[type]) return undefined;
      return typeof value === 'object' && value !== null ? toJson(value, true) : value;
    },
  };
}

function traceFields(fields: FieldSet): Partial<Record<VirtualName, (trace: TraceView) => Value>> {
  const error = fields.field('error');
  const isError = (trace: TraceView, item: Item, position: number) =>
    item.kind === 'span' ? item.code === STATUS_ERROR : item.kind === 'event' && Boolean(trace.value(position, error));
  return {
    '?.NUM_DESCENDANTS': (trace) => trace.size,
    '?.NUM_SPANS': (trace) => trace.counts.spans,
    '?.NUM_BYTES': (trace) => trace.bytes,
    '?.NUM_ERRORS': (trace) =>
      trace.items.slice(0, trace.size).filter((item, position) => isError(trace, item, position)).length,
    '?.DURATION_MS': traceDurationMs,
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

import type { Value } from './fields.js';
import type { Item } from './item.js';
import { EXCEPTION_FIELDS, GENERATED_FIELDS } from './otlp/generated-fields.js';
import { decodeBody } from './otlp/items.js';
import { RATE_NAMES, type TraceReader } from './trace-reader.js';

const FLOAT_FIELDS = new Set(['duration_ms', 'meta.time_since_span_start_ms']);

/** An item as a Honeycomb event: every field, with integers as bigints. It decodes, so it is not for every span. */
export function allFields(trace: TraceReader, item: Item): Map<string, Value> {
  const { envelope, exception } = trace.open(item);
  const own = trace.ownFields(item);
  if (!envelope) return new Map(own);

  const generated = new Map<string, Value>();
  for (const [name, generate] of GENERATED_FIELDS) {
    const value = generate(item);
    if (value !== undefined)
      generated.set(name, typeof value === 'number' && !FLOAT_FIELDS.has(name) ? BigInt(value) : value);
  }
  const lent = exception
    ? [...trace.ownFields(exception)].filter(([name, value]) => EXCEPTION_FIELDS.get(name) === typeof value)
    : [];
  const { resource, scope } = envelope;
  // Weakest first.
  const layers =
    item.kind === 'log'
      ? [generated, decodeBody(item), resource.fields, scope.fields, own]
      : [lent, resource.fields, scope.fields, generated, own];
  const fields = new Map<string, Value>();
  for (const layer of layers) for (const [name, value] of layer) fields.set(name, value);
  for (const name of RATE_NAMES) fields.delete(name);
  return fields;
}

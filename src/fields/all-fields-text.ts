import { getOrAdd } from '../base/maps.js';
import { allFields } from '../formats/all-fields.js';
import type { Value } from '../formats/fields.js';
import type { Envelope } from '../formats/otlp/envelope.js';
import { RATE_NAMES, type TraceReader } from '../formats/trace-reader.js';

// A plugin may look at any field, so its digests have them all, as two columns of JSON. The first is the same for all
// items of a resource and scope, and so is sent once.

const envelopes = new WeakMap<Envelope, { fields: Map<string, Value>; text: string }>();

/** JSON has no bigints or infinities, so each value that is not text goes in a list. */
function encode(fields: Iterable<[string, Value]>): string {
  const pack = (value: Value) =>
    typeof value === 'bigint' ? [`${value}n`] : typeof value === 'number' ? [String(value)] : value;
  return JSON.stringify([...fields].map(([name, value]) => [name, pack(value)]));
}

function sharedFieldsOf(envelope: Envelope): { fields: Map<string, Value>; text: string } {
  return getOrAdd(envelopes, envelope, ({ resource, scope }) => {
    const fields = new Map([...resource.fields, ...scope.fields]);
    for (const name of RATE_NAMES) fields.delete(name);
    return { fields, text: encode(fields) };
  });
}

export function sharedFieldsText({ items }: TraceReader, position: number): string | undefined {
  const { envelope } = items[position];
  return envelope && sharedFieldsOf(envelope).text;
}

export function ownFieldsText(reader: TraceReader, position: number): string {
  const item = reader.items[position];
  const shared = item.envelope && sharedFieldsOf(item.envelope).fields;
  return encode([...allFields(reader, item)].filter(([name, value]) => shared?.get(name) !== value));
}

export function fieldsFromTexts(...texts: (Value | undefined)[]): Map<string, Value> {
  const unpack = ([text]: string[]) => (text.endsWith('n') ? BigInt(text.slice(0, -1)) : Number(text));
  const pairs: [string, Value | string[]][] = texts.flatMap((text) =>
    typeof text === 'string' ? JSON.parse(text) : [],
  );
  return new Map(pairs.map(([name, value]) => [name, Array.isArray(value) ? unpack(value) : value]));
}

import { NO_BYTES } from '../../base/buffer-pool.js';
import type { Value } from '../fields.js';
import type { Item } from '../item.js';
import { type AnyValue, toJson } from '../otlp/any-value.js';
import type { ItemSink } from '../otlp/items.js';
import { ARRAY, MAP, MsgpackReader } from './msgpack.js';
import { ENTRY_KEYS } from './scanner.js';

const reader = new MsgpackReader(NO_BYTES);

/** One walk over an event that the scanner has passed, noting where the fields that rules ask for lie. */
export function readEvent(event: Item, { fields, sightings }: ItemSink): void {
  const { bytes } = event;
  reader.reset(bytes, event.start, event.end).next();
  for (let left = reader.count; left > 0; left--) {
    reader.next();
    const key = ENTRY_KEYS.get(bytes, reader.start, reader.end);
    const at = reader.end;
    if (reader.next() !== MAP || key !== 'data') {
      if (key === 'time') event.startTimeAt = at;
      else if (key === 'samplerate') event.rateAt = at;
      reader.skipMembers(0);
      continue;
    }
    event.dataAt = at;
    event.firstSighting = sightings.length;
    for (let pairs = reader.count; pairs > 0; pairs--) {
      reader.next();
      const field = fields.byBytes.get(bytes, reader.start, reader.end);
      const valueAt = reader.end;
      if (reader.next() >= ARRAY) reader.skipMembers(0);
      if (field !== undefined) sightings.add(field.id, valueAt, reader.end);
    }
    event.endSighting = sightings.length;
  }
}

/** The value at `at`. Rules see an array or a map as its JSON text. */
export function eventValue({ bytes, end }: Item, at: number): Value {
  return asFieldValue(reader.reset(bytes, at, end).decodeNext());
}

export function asFieldValue(value: AnyValue): Value {
  return typeof value === 'object' && value !== null ? toJson(value, true) : (value ?? null);
}

/** Decodes all of an event's fields. */
export function decodeData({ bytes, dataAt, end }: Item): Map<string, AnyValue> {
  const data = dataAt === 0 ? undefined : reader.reset(bytes, dataAt, end).decodeNext();
  return data instanceof Map ? data : new Map();
}

import { type AnyValue, readKeyValue } from './any-value.js';
import type { FieldReader } from './wire.js';

/** A message's attributes as they were sent, not flattened and not turned into text. Of two with one name the first counts. */
export function readRawAttributes(message: FieldReader, tag: number): Map<string, AnyValue> {
  const attributes = new Map<string, AnyValue>();
  while (message.next()) {
    const [key, value] = message.tag === tag ? readKeyValue(message.nested()) : [];
    if (key !== undefined && !attributes.has(key)) attributes.set(key, value);
  }
  return attributes;
}

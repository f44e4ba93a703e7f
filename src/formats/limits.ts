import { count } from '../base/figures.js';
import { Refusal } from '../base/refusal.js';
import { MsgpackReader } from './honeycomb/msgpack.js';
import type { Shape } from './otlp/schema.js';
import { FieldReader } from './otlp/wire.js';

// An empty record is two bytes on the wire and hundreds in memory, so bytes alone bound nothing.

/** Spans, span events, links, log records and events in one request. The largest real ones have about 10,000. */
export const MAX_REQUEST_ITEMS = 500_000;
/** Keys, values, events and links in one record. SDKs stop at 128 attributes. */
export const MAX_RECORD_VALUES = 100_000;

export function tooManyItems(): Refusal {
  return new Refusal(
    'too-large',
    `the request has more than ${count(MAX_REQUEST_ITEMS)} spans, events and log records; send smaller batches`,
  );
}

export function tooManyValues(position: number): Refusal {
  return new Refusal(
    'too-large',
    `record ${position + 1} has more than ${count(MAX_RECORD_VALUES)} keys and values; give it fewer attributes`,
  );
}

/** The messages within a valid one, each of which is an object once it is decoded. */
export function countMessages(shape: Shape, bytes: Buffer, start = 0, end = bytes.length): number {
  let messages = 0;
  for (const reader = new FieldReader(bytes, start, end); reader.next(); ) {
    const inner = shape.byNumber[reader.tag >>> 3]?.message;
    if (inner) messages += 1 + (reader.end > reader.start ? countMessages(inner, bytes, reader.start, reader.end) : 0);
  }
  return messages;
}

export function countMsgpackValues(bytes: Buffer, start = 0, end = bytes.length): number {
  let values = 0;
  for (const reader = new MsgpackReader(bytes, start, end); reader.end < end; reader.next()) values++;
  return values;
}

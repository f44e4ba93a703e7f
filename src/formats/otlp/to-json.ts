import protobuf from 'protobufjs';
import { countMessages, MAX_RECORD_VALUES } from '../limits.js';
import type { Signal } from '../record.js';
import { isIdField, REQUEST_TYPES, shapeOf } from './schema.js';

type JsonObject = Record<string, unknown>;

/** Whether a request is small enough to decode whole. Each of its messages becomes two objects. */
export function isDecodable(signal: Signal, request: Buffer): boolean {
  const most = MAX_RECORD_VALUES * 1.25;
  return request.length <= 2 * most || countMessages(shapeOf(REQUEST_TYPES[signal]), request) <= most;
}

/** A protobuf request as OTLP/JSON: hex ids, numeric enums, and 64-bit integers as strings. */
export function otlpToJson(signal: Signal, request: Uint8Array): JsonObject {
  const type = REQUEST_TYPES[signal];
  const json = type.toObject(type.decode(request), { longs: String, bytes: String, json: true });
  hexIds(type, json);
  return json;
}

function hexIds(type: protobuf.Type, json: JsonObject): void {
  // Attributes are most of a request, and hold no ids.
  if (type.name === 'KeyValue') return;
  for (const field of type.fieldsArray) {
    const value = json[field.name];
    if (value === undefined) continue;
    if (isIdField(field)) json[field.name] = Buffer.from(String(value), 'base64').toString('hex');
    else if (field.resolvedType instanceof protobuf.Type) {
      for (const member of [value].flat()) hexIds(field.resolvedType, member as JsonObject);
    }
  }
}

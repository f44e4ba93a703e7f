import type { Value } from '../fields.js';
import * as tags from './tags.js';
import type { FieldReader, ProtoWriter } from './wire.js';

/** An `AnyValue` in JavaScript. Integers are bigints, so that they stay apart from doubles. */
export type AnyValue = Value | undefined | Uint8Array | AnyValue[] | Map<string, AnyValue>;

const FLATTENED_LEVELS = 5;
const MAX_JSON_BYTES = 65_535;
/** Each member of a flattened map repeats the map's name. A map with a longer name, and this much in all, stays JSON. */
const LONG_NAME = 64;
const MAX_REPEATED_NAME_BYTES = 16_384;
/** Each level is three protobuf messages, and parsers, ours too, refuse what is much deeper. The rest becomes JSON. */
const MAX_WRITTEN_LEVELS = 16;

/** Decodes an `AnyValue`. A message that occurs twice merges, so `earlier` is what the last occurrence gave. */
export function readAnyValue(reader: FieldReader, earlier?: AnyValue): AnyValue {
  let value = earlier;
  while (reader.next()) {
    if (reader.tag === tags.STRING_VALUE) value = reader.text();
    else if (reader.tag === tags.BOOL_VALUE) value = reader.value !== 0;
    else if (reader.tag === tags.INT_VALUE) value = reader.int64();
    else if (reader.tag === tags.DOUBLE_VALUE) value = reader.bytes.readDoubleLE(reader.start);
    else if (reader.tag === tags.BYTES_VALUE) value = reader.bytes.subarray(reader.start, reader.end);
    else if (reader.tag === tags.ARRAY_VALUE) {
      const list = Array.isArray(value) ? value : [];
      for (const members = reader.nested(); members.next(); ) {
        if (members.tag === tags.MEMBER) list.push(readAnyValue(members.nested()));
      }
      value = list;
    } else if (reader.tag === tags.MAP_VALUE) {
      const map = value instanceof Map ? value : new Map<string, AnyValue>();
      for (const members = reader.nested(); members.next(); ) {
        const [key, member] = members.tag === tags.MEMBER ? readKeyValue(members.nested()) : [''];
        if (key !== '' && member !== undefined) map.set(key, member);
      }
      value = map;
    }
  }
  return value;
}

export function readKeyValue(reader: FieldReader): [string, AnyValue] {
  let key = '';
  let value: AnyValue;
  while (reader.next()) {
    if (reader.tag === tags.KEY) key = reader.text();
    else if (reader.tag === tags.VALUE) value = readAnyValue(reader.nested(), value);
  }
  return [key, value];
}

/** Adds the attributes under `tag` of a message to `fields`, under Honeycomb's names. */
export function readAttributes(message: FieldReader, tag: number, fields: Map<string, Value>, isLog: boolean): void {
  while (message.next()) {
    if (message.tag !== tag) continue;
    const [key, value] = readKeyValue(message.nested());
    if (key !== '') flatten(key, value, fields, isLog);
  }
}

/** Maps become dotted names; arrays and bytes become JSON text. Of two equal names a span keeps the first, a log the last. */
export function flatten(name: string, value: AnyValue, fields: Map<string, Value>, isLog: boolean, level = 0): void {
  if (
    value instanceof Map &&
    level < FLATTENED_LEVELS &&
    (name.length <= LONG_NAME || name.length * value.size <= MAX_REPEATED_NAME_BYTES)
  ) {
    for (const [key, member] of value) flatten(`${name}.${key}`, member, fields, isLog, level + 1);
  } else if (value !== undefined && (isLog || !fields.has(name))) {
    fields.set(name, toFieldValue(value, isLog));
  }
}

export function toFieldValue(value: Exclude<AnyValue, undefined>, isLog: boolean): Value {
  if (typeof value !== 'object' || value === null) return value;
  const text = `${toJson(value, isLog)}\n`;
  return text.length * 3 <= MAX_JSON_BYTES ? text : Buffer.from(text).toString('utf8', 0, MAX_JSON_BYTES);
}

/** JSON as Honeycomb's translator writes it, which differs a little between spans and logs. */
export function toJson(value: AnyValue, keepsEmpty: boolean): string {
  if (typeof value === 'bigint') return String(value);
  if (value instanceof Uint8Array) return `"${Buffer.from(value).toString('base64')}"`;
  if (value instanceof Map) {
    const members = [...value.keys()]
      .sort()
      .map((key) => `${JSON.stringify(key)}:${toJson(value.get(key), keepsEmpty)}`);
    return `{${members.join(',')}}`;
  }
  if (!Array.isArray(value)) return JSON.stringify(value ?? null);
  const members = keepsEmpty ? value : value.filter((member) => member !== undefined);
  if (members.length === 0 && !keepsEmpty) return 'null';
  return `[${members.map((member) => toJson(member, keepsEmpty)).join(',')}]`;
}

export function writeKeyValue(out: ProtoWriter, tag: number, key: string, value: AnyValue, level = 0): void {
  const start = out.open(tag);
  out.string(tags.KEY, key);
  writeAnyValue(out, tags.VALUE, value, level);
  out.close(start);
}

/** A whole `number` is written as an integer: JSON and JavaScript do not tell 200 from 200.0. */
export function writeAnyValue(out: ProtoWriter, tag: number, value: AnyValue, level = 0): void {
  const start = out.open(tag);
  if (typeof value === 'string') out.string(tags.STRING_VALUE, value);
  else if (typeof value === 'boolean') out.small(tags.BOOL_VALUE, Number(value));
  else if (typeof value === 'number' && Number.isSafeInteger(value)) {
    out.byte(tags.INT_VALUE);
    out.varint64(Math.floor(value / 2 ** 32) >>> 0, value >>> 0);
  } else if (typeof value === 'bigint' && value < 2n ** 63n) {
    out.byte(tags.INT_VALUE);
    out.varint64(Number(BigInt.asUintN(32, value >> 32n)), Number(BigInt.asUintN(32, value)));
  } else if (typeof value === 'number' || typeof value === 'bigint') {
    out.byte(tags.DOUBLE_VALUE);
    out.double(Number(value));
  } else if (level >= MAX_WRITTEN_LEVELS && (value instanceof Map || Array.isArray(value)))
    out.string(tags.STRING_VALUE, toJson(value, true));
  else if (value !== null && value !== undefined) writeCompound(out, value, level + 1);
  out.close(start);
}

function writeCompound(out: ProtoWriter, value: Uint8Array | AnyValue[] | Map<string, AnyValue>, level: number): void {
  const start = out.open(
    value instanceof Map ? tags.MAP_VALUE : Array.isArray(value) ? tags.ARRAY_VALUE : tags.BYTES_VALUE,
  );
  if (value instanceof Map) for (const [key, member] of value) writeKeyValue(out, tags.MEMBER, key, member, level);
  else if (Array.isArray(value)) for (const member of value) writeAnyValue(out, tags.MEMBER, member, level);
  else out.bytes(value);
  out.close(start);
}

import { CLOSE_ARRAY, CLOSE_OBJECT, JsonCursor, OPEN_ARRAY, OPEN_OBJECT, QUOTE } from '../json-cursor.js';
import type { Signal } from '../record.js';
import { HEX_DIGITS } from '../text.js';
import { messageType, REQUEST_TYPES, type Shape, type ShapeField, shapeOf } from './schema.js';
import { writeUsualAttribute } from './usual-attribute.js';
import { FIXED32, FIXED64, ProtoWriter } from './wire.js';

const out = new ProtoWriter();
const KEY_VALUE = shapeOf(messageType('KeyValue'));
const DECIMAL = /^-?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const NON_FINITE = /^(NaN|-?Infinity)$/;
const BASE64 = /^[A-Za-z0-9+/_-]*={0,2}$/;
/** It has the wrong length, so it costs what any bad id does: its field or its span, and not the request. */
const UNREADABLE_ID = Buffer.of(0);

/** Turns an OTLP/JSON request into protobuf. The result is valid until the next call. */
export function otlpFromJson(signal: Signal, json: Buffer): Buffer {
  const cursor = new JsonCursor(json);
  out.reset();
  writeMessage(cursor, shapeOf(REQUEST_TYPES[signal]), 0);
  cursor.finish();
  return out.finish();
}

function writeMessage(cursor: JsonCursor, shape: Shape, depth: number): void {
  for (let more = cursor.enter(OPEN_OBJECT, depth); more; more = cursor.next(CLOSE_OBJECT)) {
    cursor.key();
    const field = shape.byJsonKey.get(cursor.token, cursor.start, cursor.end);
    if (field === undefined) cursor.skipValue(depth + 1);
    else if (cursor.literal('null')) continue;
    else if (!field.repeated) writeField(cursor, field, depth);
    else {
      for (let rest = cursor.enter(OPEN_ARRAY, depth); rest; rest = cursor.next(CLOSE_ARRAY)) {
        if (!cursor.literal('null')) writeField(cursor, field, depth);
      }
    }
  }
}

function writeField(cursor: JsonCursor, field: ShapeField, depth: number): void {
  if (field.message) {
    if (field.message === KEY_VALUE && writeUsualAttribute(cursor, field.tag, out)) return;
    const start = out.open(field.tag);
    writeMessage(cursor, field.message, depth + 1);
    out.close(start);
  } else if (field.type === 'id' && cursor.peek() !== QUOTE) {
    cursor.skipValue(depth + 1);
    out.lengthDelimited(field.tag, UNREADABLE_ID);
  } else if (field.type === 'string' || field.type === 'id' || field.type === 'bytes') {
    if (cursor.peek() !== QUOTE) throw cursor.fail(`${field.name} must be a string`);
    cursor.string();
    const start = out.open(field.tag);
    if (field.type === 'string') out.range(cursor.token, cursor.start, cursor.end);
    else if (field.type === 'bytes' || !writeHex(cursor)) writeBase64(cursor, field);
    out.close(start);
  } else {
    out.varint(field.tag);
    if (field.type === 'bool') writeBool(cursor, field);
    else writeNumber(cursor, field);
  }
}

function writeHex({ token, start, end }: JsonCursor): boolean {
  if ((end - start) % 2 !== 0) return false;
  const first = out.claim((end - start) / 2);
  let seen = 0;
  for (let from = start, to = first; from < end; from += 2, to++) {
    const byte = (HEX_DIGITS[token[from]] << 4) | HEX_DIGITS[token[from + 1]];
    seen |= byte;
    out.buffer[to] = byte;
  }
  if (seen < 0) out.length = first;
  return seen >= 0;
}

function writeBase64(cursor: JsonCursor, field: ShapeField): void {
  const text = cursor.text();
  const bytes = BASE64.test(text) ? Buffer.from(text, 'base64') : undefined;
  if (field.type === 'bytes' && !bytes) throw cursor.fail(`${field.name} must be base64`);
  if (field.type === 'id' && !bytes?.length) out.bytes(UNREADABLE_ID);
  else if (bytes) out.bytes(bytes);
}

function writeBool(cursor: JsonCursor, field: ShapeField): void {
  if (cursor.literal('true')) out.byte(1);
  else if (cursor.literal('false')) out.byte(0);
  else throw cursor.fail(`${field.name} must be true or false`);
}

function writeNumber(cursor: JsonCursor, field: ShapeField): void {
  if (cursor.peek() === QUOTE) cursor.string();
  else cursor.number();
  if (field.type !== 'double' && writeDigits(cursor, field)) return;

  const text = cursor.text();
  const isNumeric = text.length < 400 && DECIMAL.test(text);
  if (field.type === 'double') {
    if (!isNumeric && !NON_FINITE.test(text)) throw cursor.fail(`${field.name} must be a number`);
    out.double(Number(text));
  } else if (field.enumValues && !isNumeric) {
    // As in protobuf's own JSON, a name from a newer protocol reads as the default.
    out.varint(field.enumValues.get(text) ?? 0);
  } else {
    if (!isNumeric || !Number.isInteger(Number(text))) throw cursor.fail(`${field.name} must be a whole number`);
    const value = BigInt(/^-?\d+$/.test(text) ? text : Number(text));
    const bits = field.type.endsWith('64') ? 64 : 32;
    const isUnsigned = /^(uint|fixed)/.test(field.type);
    if (value !== (isUnsigned ? BigInt.asUintN(bits, value) : BigInt.asIntN(bits, value))) {
      throw cursor.fail(`${field.name} does not fit in ${bits} ${isUnsigned ? 'unsigned ' : ''}bits`);
    }
    const encoded = BigInt.asUintN(64, field.type === 'sint32' ? (value << 1n) ^ (value >> 31n) : value);
    writeInteger(field, Number(encoded >> 32n), Number(encoded & 0xffffffffn));
  }
}

/** The usual case, without a string or a bigint: plain digits that surely fit. */
function writeDigits({ token, start, end }: JsonCursor, field: ShapeField): boolean {
  const maxDigits = field.type === 'fixed64' ? 19 : field.type === 'int64' ? 18 : 9;
  if (start === end || end - start > maxDigits || field.type === 'sint32') return false;
  let upper = 0;
  let lower = 0;
  for (let at = start; at < end; at++) {
    const digit = token[at] - 0x30;
    if (digit < 0 || digit > 9) return false;
    if (end - at > 9) upper = upper * 10 + digit;
    else lower = lower * 10 + digit;
  }
  // upper × 10^9 + lower, by halves of upper so that no product passes 2^53.
  const top = Math.floor(upper / 2 ** 16) * 1e9;
  const bottom = (top % 2 ** 16) * 2 ** 16 + (upper % 2 ** 16) * 1e9 + lower;
  writeInteger(field, Math.floor(top / 2 ** 16) + Math.floor(bottom / 2 ** 32), bottom >>> 0);
  return true;
}

function writeInteger({ tag }: ShapeField, high: number, low: number): void {
  if ((tag & 7) === FIXED64 || (tag & 7) === FIXED32) out.fixed32(low);
  else out.varint64(high, low);
  if ((tag & 7) === FIXED64) out.fixed32(high);
}

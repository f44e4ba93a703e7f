import { NO_BYTES } from '../../base/buffer-pool.js';
import { MAX_DEPTH, malformed, tooDeep } from '../../base/refusal.js';
import type { Shape } from './schema.js';
import * as tags from './tags.js';
import { FIXED64, FieldReader, LENGTH } from './wire.js';

// Kept spans are copied out undecoded, so whatever is wrong inside one would reach the backend and
// cost a whole batch of other senders' spans. Everything is therefore checked at the door.

const readers = Array.from({ length: MAX_DEPTH + 1 }, () => new FieldReader(NO_BYTES));

export function validateMessage(shape: Shape, bytes: Buffer, start: number, end: number, depth: number): void {
  if (depth > MAX_DEPTH) throw tooDeep(start);
  const reader = readers[depth].reset(bytes, start, end);
  while (reader.next()) validateField(shape, reader, depth);
}

/** Checks the reader's current field. Unknown fields pass. */
export function validateField(shape: Shape, reader: FieldReader, depth: number): void {
  const field = shape.byNumber[reader.tag >>> 3];
  if (field === undefined) return;
  if (field.tag === reader.tag) {
    if (field.message) validateMessage(field.message, reader.bytes, reader.start, reader.end, depth + 1);
  } else if (!(field.repeated && (reader.tag & 7) === LENGTH && isPacked(field.tag & 7, reader))) {
    throw malformed(`invalid protobuf: ${shape.name}.${field.name} has the wrong wire type`, reader.fieldStart);
  }
}

function isPacked(wireType: number, { bytes, start, end }: FieldReader): boolean {
  if (wireType === FIXED64) return (end - start) % 8 === 0;
  let run = 0;
  for (let at = start; at < end && run < 10; at++) run = bytes[at] < 0x80 ? 0 : run + 1;
  return run === 0;
}

const { ARRAY_VALUE, BOOL_VALUE, DOUBLE_VALUE, INT_VALUE, KEY, STRING_VALUE, VALUE } = tags;

/** What `plainAttribute` found. */
export const VALID_SCALAR = 0;
export const UNCHECKED_ARRAY = 1;
export const UNUSUAL = 2;

/**
 * Recognises an attribute as every SDK writes it: a short key, then one value that is not a map, and
 * no padding. This is the innermost loop of receiving, so it looks at a handful of bytes and no more.
 */
export function plainAttribute(bytes: Buffer, start: number, end: number): number {
  const keyLength = bytes[start + 1];
  let at = start + 2 + keyLength;
  if (!(at + 4 <= end) || keyLength >= 0x80 || bytes[start] !== KEY || bytes[at] !== VALUE) return UNUSUAL;
  at = payloadReaching(bytes, at + 1, end);
  if (at < 0 || at + 2 > end) return UNUSUAL;
  const tag = bytes[at];
  if (tag === STRING_VALUE) return payloadReaching(bytes, at + 1, end) < 0 ? UNUSUAL : VALID_SCALAR;
  if (tag === DOUBLE_VALUE) return at + 9 === end ? VALID_SCALAR : UNUSUAL;
  if (tag === ARRAY_VALUE) return payloadReaching(bytes, at + 1, end) < 0 ? UNUSUAL : UNCHECKED_ARRAY;
  if (tag !== INT_VALUE && tag !== BOOL_VALUE) return UNUSUAL;
  const size = end - at - 1;
  for (at++; at < end - 1; at++) if (bytes[at] < 0x80) return UNUSUAL;
  return bytes[at] < (size < 10 ? 0x80 : 2) && size <= 10 ? VALID_SCALAR : UNUSUAL;
}

/** If the one- or two-byte length at `at` reaches exactly to `end`, where its payload starts. Else -1. */
function payloadReaching(bytes: Buffer, at: number, end: number): number {
  const first = bytes[at];
  if (first < 0x80) return at + 1 + first === end ? at + 1 : -1;
  const second = bytes[at + 1];
  return second < 0x80 && at + 2 + ((first & 0x7f) | (second << 7)) === end ? at + 2 : -1;
}

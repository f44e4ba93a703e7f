import { isUtf8 } from 'node:buffer';
import type { Shape } from './schema.js';
import { FieldReader } from './wire.js';

/** Below this, a loop beats the call into native code. */
const SHORT_BYTES = 128;
const QUESTION_MARK = 0x3f;

/**
 * Replaces, in place, each byte of a valid message's strings that is not UTF-8. SDKs that cut a value
 * mid-character send such bytes, and a strict backend refuses the whole batch for one. No length changes.
 */
export function mendText(shape: Shape, bytes: Buffer, start: number, end: number): void {
  for (const reader = new FieldReader(bytes, start, end); reader.next(); ) mendField(shape, reader);
}

export function mendField(shape: Shape, { tag, bytes, start, end }: FieldReader): void {
  const field = shape.byNumber[tag >>> 3];
  if (field === undefined || (field.message === undefined && field.type !== 'string')) return;
  if (end - start < SHORT_BYTES && isAscii(bytes, start, end)) return;
  if (field.message) mendText(field.message, bytes, start, end);
  else if (!isUtf8(bytes.subarray(start, end))) mendString(bytes.subarray(start, end));
}

function isAscii(bytes: Buffer, start: number, end: number): boolean {
  let seen = 0;
  let at = start;
  for (; at + 4 <= end; at += 4) seen |= bytes[at] | bytes[at + 1] | bytes[at + 2] | bytes[at + 3];
  for (; at < end; at++) seen |= bytes[at];
  return seen < 0x80;
}

function mendString(text: Buffer): void {
  for (let at = 0; at < text.length; at++) {
    if (text[at] < 0x80) continue;
    const length = Math.clz32(~text[at] << 24);
    if (length >= 2 && isUtf8(text.subarray(at, at + length))) at += length - 1;
    else text[at] = QUESTION_MARK;
  }
}

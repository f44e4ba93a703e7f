import { ENDS_PLAIN_TEXT, type JsonCursor, QUOTE } from '../json-cursor.js';
import { startsWith } from '../text.js';
import { INT_VALUE, KEY, STRING_VALUE, VALUE } from './tags.js';
import type { ProtoWriter } from './wire.js';

const BEFORE_KEY = Buffer.from('{"key":"');
const BEFORE_STRING = Buffer.from('","value":{"stringValue":"');
const BEFORE_INTEGER = Buffer.from('","value":{"intValue":');
const CLOSE = 0x7d;
/** Then every length fits in one byte. */
const MAX_TEXT_BYTES = 120;
const MAX_DIGITS = 9;

/**
 * Transcodes an attribute as SDKs write nearly all: compact, with a short plain string or a small
 * integer. Attributes are most of a request, and this skips the tokens. For anything else it returns
 * false, and has changed nothing.
 */
export function writeUsualAttribute(cursor: JsonCursor, tag: number, out: ProtoWriter): boolean {
  const { bytes, at } = cursor;
  if (at + 2 * MAX_TEXT_BYTES > bytes.length || !startsWith(bytes, at, BEFORE_KEY)) return false;
  const start = out.claim(2 * MAX_TEXT_BYTES);
  const { buffer } = out;
  out.length = start;

  let from = at + BEFORE_KEY.length;
  let to = start + 4;
  const limit = to + MAX_TEXT_BYTES;
  while (ENDS_PLAIN_TEXT[bytes[from]] === 0 && to < limit) buffer[to++] = bytes[from++];
  const value = to;
  if (startsWith(bytes, from, BEFORE_STRING)) {
    from += BEFORE_STRING.length;
    for (to += 4; ENDS_PLAIN_TEXT[bytes[from]] === 0 && to < limit; ) buffer[to++] = bytes[from++];
    if (bytes[from++] !== QUOTE) return false;
    buffer[value + 2] = STRING_VALUE;
    buffer[value + 3] = to - value - 4;
  } else if (startsWith(bytes, from, BEFORE_INTEGER)) {
    from += BEFORE_INTEGER.length;
    const isQuoted = bytes[from] === QUOTE;
    const first = isQuoted ? ++from : from;
    let integer = 0;
    while (bytes[from] >= 0x30 && bytes[from] <= 0x39 && from - first < MAX_DIGITS)
      integer = integer * 10 + bytes[from++] - 0x30;
    if (from === first || (bytes[first] === 0x30 && from > first + 1) || (isQuoted && bytes[from++] !== QUOTE))
      return false;
    buffer[value + 2] = INT_VALUE;
    for (to += 3; integer > 0x7f; integer >>= 7) buffer[to++] = integer | 0x80;
    buffer[to++] = integer;
  } else return false;
  if (bytes[from] !== CLOSE || bytes[from + 1] !== CLOSE || to - start - 2 > 0x7f) return false;

  buffer[start] = tag;
  buffer[start + 1] = to - start - 2;
  buffer[start + 2] = KEY;
  buffer[start + 3] = value - start - 4;
  buffer[value] = VALUE;
  buffer[value + 1] = to - value - 2;
  out.length = to;
  cursor.at = from + 2;
  return true;
}

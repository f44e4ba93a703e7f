import { NO_BYTES } from '../../base/buffer-pool.js';
import { IRREGULAR, QUIET, type RecordIndex, ROOT, UNTRACED } from '../record.js';
import { isBadId } from './bad-ids.js';
import { messageType, shapeOf } from './schema.js';
import * as tags from './tags.js';
import { plainAttribute, UNUSUAL, VALID_SCALAR, validateField, validateMessage } from './validate.js';
import { FieldReader } from './wire.js';

// The work done for every span received: check it, and find its ids. Nothing here allocates.

export const SPAN = shapeOf(messageType('Span'));
const EVENT = shapeOf(messageType('Span.Event'));
export const LINK = shapeOf(messageType('Span.Link'));
export const LOG = shapeOf(messageType('LogRecord'));
const KEY_VALUE = shapeOf(messageType('KeyValue'));
/** Request, resource and scope lie above a record. */
const RECORD_DEPTH = 3;

const recordReader = new FieldReader(NO_BYTES);
const innerReader = new FieldReader(NO_BYTES);

// As constants of this module, the compiler folds these into the loop.
const { SPAN_ATTRIBUTE, SPAN_TRACE_ID, SPAN_ID, SPAN_PARENT_ID, SPAN_NAME, SPAN_KIND, SPAN_START, SPAN_END } = tags;

/** The usual fields are stepped over in place. Anything else goes to a `FieldReader`, which has the same result. */
export function scanSpan(bytes: Buffer, start: number, end: number, index: RecordIndex): void {
  const { watched } = index;
  let traceIdAt = -1;
  let hasSpanId = false;
  let parentLength = 0;
  let isRoot = true;
  let isQuiet = watched !== undefined;
  let flags = 0;
  let items = 1;
  for (let at = start, next = 0; at < end; at = next) {
    let tag = bytes[at];
    let from = at + 2;
    const length = from <= end ? bytes[at + 1] : 0x80;
    next = from + length;
    const isShort = length < 0x80 && next <= end;
    if (tag === SPAN_ATTRIBUTE && isShort && plainAttribute(bytes, from, next) === VALID_SCALAR) {
      if (isQuiet && watched?.get(bytes, from + 2, from + 2 + bytes[from + 1]) !== undefined) isQuiet = false;
    } else if ((tag === SPAN_START || tag === SPAN_END) && at + 9 <= end) next = at + 9;
    else if (tag === SPAN_KIND && length < 0x80) next = from;
    else {
      if (!(isShort && (tag === SPAN_TRACE_ID || tag === SPAN_ID || tag === SPAN_PARENT_ID || tag === SPAN_NAME))) {
        recordReader.reset(bytes, at, end).next();
        ({ tag, start: from, end: next } = recordReader);
      }
      if (tag === SPAN_TRACE_ID) traceIdAt = isId(bytes, from, next, 16) ? from : -1;
      else if (tag === SPAN_ID) hasSpanId = isId(bytes, from, next, 8);
      else if (tag === SPAN_PARENT_ID) {
        parentLength = next - from;
        isRoot = !isId(bytes, from, next, 8);
      } else if (tag !== SPAN_NAME) {
        flags |= checkOther(recordReader);
        isQuiet &&= leavesQuiet(recordReader, watched);
        if (tag === tags.SPAN_EVENT || tag === tags.SPAN_LINK) items++;
      }
    }
  }
  if (isRoot) flags |= ROOT;
  if (isQuiet && (flags & IRREGULAR) === 0) flags |= QUIET;
  if (traceIdAt < 0) index.reject('a trace id must be 16 bytes and not all zeros');
  else if (!hasSpanId) index.reject('a span id must be 8 bytes and not all zeros');
  else if (parentLength !== 0 && parentLength !== 8) index.reject('a parent span id must be 8 bytes or empty');
  else copyId(bytes, traceIdAt, index, index.add(start, end, flags, items));
}

/** Checks one of a span's less usual fields. Returns `IRREGULAR` or 0. */
function checkOther(reader: FieldReader): number {
  if (reader.tag === SPAN_ATTRIBUTE) return checkAttribute(reader, RECORD_DEPTH);
  if (reader.tag === tags.SPAN_EVENT) return checkEvent(reader);
  validateField(SPAN, reader, RECORD_DEPTH);
  // Links are few, and not worth a fast path.
  return reader.tag === tags.SPAN_LINK ? IRREGULAR : 0;
}

function leavesQuiet({ tag, bytes, start, end }: FieldReader, watched: RecordIndex['watched']): boolean {
  if (tag === SPAN_ATTRIBUTE)
    return end - start < 2 || watched?.get(bytes, start + 2, start + 2 + bytes[start + 1]) === undefined;
  if (tag === tags.SPAN_STATUS)
    return start === end || (start + 2 === end && bytes[start] === tags.STATUS_CODE && bytes[start + 1] < 2);
  return tag === tags.SPAN_TRACE_STATE ? start === end : tag !== tags.SPAN_EVENT;
}

export function scanLog(bytes: Buffer, start: number, end: number, index: RecordIndex): void {
  let traceIdAt = -1;
  const reader = recordReader.reset(bytes, start, end);
  while (reader.next()) {
    if (reader.tag === tags.LOG_ATTRIBUTE) checkAttribute(reader, RECORD_DEPTH);
    else if (reader.tag !== tags.LOG_TRACE_ID) validateField(LOG, reader, RECORD_DEPTH);
    else if (!isBadId(LOG, reader)) traceIdAt = isId(bytes, reader.start, reader.end, 16) ? reader.start : -1;
  }
  if (traceIdAt < 0) index.add(start, end, IRREGULAR | UNTRACED, 1);
  else copyId(bytes, traceIdAt, index, index.add(start, end, IRREGULAR, 1));
}

/** Returns `IRREGULAR` or 0. */
function checkAttribute({ bytes, start, end }: FieldReader, depth: number): number {
  const form = plainAttribute(bytes, start, end);
  if (form === VALID_SCALAR) return 0;
  validateMessage(KEY_VALUE, bytes, start, end, depth + 1);
  return form === UNUSUAL ? IRREGULAR : 0;
}

function checkEvent({ bytes, start, end }: FieldReader): number {
  let flags = 0;
  for (const reader = innerReader.reset(bytes, start, end); reader.next(); ) {
    if (reader.tag === tags.EVENT_ATTRIBUTE) flags |= checkAttribute(reader, RECORD_DEPTH + 1);
    else validateField(EVENT, reader, RECORD_DEPTH + 1);
  }
  return flags;
}

/** Whether the range has this length and is not all zeros. */
export function isId(bytes: Buffer, start: number, end: number, length: number): boolean {
  if (end - start !== length) return false;
  for (let at = end - 1; at >= start; at--) if (bytes[at] !== 0) return true;
  return false;
}

function copyId(bytes: Buffer, start: number, { rows }: RecordIndex, row: number): void {
  for (let word = 0, at = start; word < 4; word++, at += 4) {
    rows[row + word] = (bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3];
  }
}

import { NO_BYTES } from '../../base/buffer-pool.js';
import { hashOfBytes } from '../../base/hash.js';
import { type Field, type FieldSet, integerValue, type Value } from '../fields.js';
import type { Item, ItemKind, Sightings } from '../item.js';
import { IRREGULAR, ROOT } from '../record.js';
import { readText, startsWith } from '../text.js';
import { type AnyValue, flatten, readAnyValue, readAttributes, toFieldValue } from './any-value.js';
import { isBadId } from './bad-ids.js';
import { readRawAttributes } from './raw-attributes.js';
import { isId, LINK, LOG } from './scan-record.js';
import * as tags from './tags.js';
import { FieldReader } from './wire.js';

// One walk over a record that the scanner has passed, noting where the things that rules ask for lie.

export interface ItemSink {
  readonly fields: FieldSet;
  readonly sightings: Sightings;
  nextItem(): Item;
}

const EXCEPTION = Buffer.from('exception');
const ATTRIBUTE_TAGS: Partial<Record<ItemKind, number>> = {
  span: tags.SPAN_ATTRIBUTE,
  'span-event': tags.EVENT_ATTRIBUTE,
  link: tags.LINK_ATTRIBUTE,
  log: tags.LOG_ATTRIBUTE,
};

const outer = new FieldReader(NO_BYTES);
const inner = new FieldReader(NO_BYTES);

const { SPAN_ATTRIBUTE, SPAN_START, SPAN_END } = tags;

export function readSpan(span: Item, sink: ItemSink): void {
  const { bytes, end } = span;
  const isRegular = (span.flags & IRREGULAR) === 0;
  span.firstSighting = sink.sightings.length;
  for (let at = span.start; at < end; ) {
    const tag = bytes[at];
    if (tag === SPAN_ATTRIBUTE && bytes[at + 1] < 0x80) {
      const next = at + 2 + bytes[at + 1];
      if (isRegular) sight(bytes, at + 2, next, sink);
      at = next;
    } else if (tag === SPAN_START || tag === SPAN_END) {
      if (tag === SPAN_START) span.startTimeAt = at + 1;
      else span.endTimeAt = at + 1;
      at += 9;
    } else {
      outer.reset(bytes, at, end).next();
      at = outer.end;
      if (outer.tag !== SPAN_ATTRIBUTE) noteSpanField(span, outer);
      else if (isRegular) sight(bytes, outer.start, at, sink);
    }
  }
  span.endSighting = sink.sightings.length;
  if (span.events + span.links > 0) readAnnotations(span, sink);
}

function noteSpanField(span: Item, reader: FieldReader): void {
  const { tag } = reader;
  if (tag === tags.SPAN_TRACE_ID) span.traceIdAt = reader.start;
  else if (tag === tags.SPAN_ID) span.spanIdAt = reader.start;
  else if (tag === tags.SPAN_PARENT_ID) span.parentIdAt = span.flags & ROOT ? 0 : reader.start;
  else if (tag === tags.SPAN_NAME) span.nameAt = textAt(reader);
  else if (tag === tags.SPAN_KIND) span.spanKind = reader.int32();
  else if (tag === tags.SPAN_STATUS) readStatus(span, reader);
  else if (tag === tags.SPAN_FLAGS) span.flagsAt = reader.start;
  else if (tag === tags.SPAN_TRACE_STATE) span.traceStateAt = textAt(reader);
  else if (tag === tags.SPAN_EVENT) span.events++;
  else if (tag === tags.SPAN_LINK) span.links++;
  else if (tag === SPAN_START) span.startTimeAt = reader.start;
  else if (tag === SPAN_END) span.endTimeAt = reader.start;
}

function readStatus(span: Item, { bytes, start, end }: FieldReader): void {
  for (const reader = inner.reset(bytes, start, end); reader.next(); ) {
    if (reader.tag === tags.STATUS_CODE) span.code = reader.int32();
    else if (reader.tag === tags.STATUS_MESSAGE) span.messageAt = textAt(reader);
  }
}

function readAnnotations(span: Item, sink: ItemSink): void {
  for (const reader = outer.reset(span.bytes, span.start, span.end); reader.next(); ) {
    if (reader.tag !== tags.SPAN_EVENT && reader.tag !== tags.SPAN_LINK) continue;
    const isEvent = reader.tag === tags.SPAN_EVENT;
    const item = sink.nextItem().begin(isEvent ? 'span-event' : 'link', span, reader.start, reader.end);
    item.record = span;
    item.flags &= ~ROOT;
    if (isEvent) readEvent(item, sink);
    else readLink(item);
  }
}

function readEvent(event: Item, sink: ItemSink): void {
  let isException = false;
  event.firstSighting = sink.sightings.length;
  for (const reader = inner.reset(event.bytes, event.start, event.end); reader.next(); ) {
    if (reader.tag === tags.EVENT_TIME) event.startTimeAt = reader.start;
    else if (reader.tag === tags.EVENT_NAME) {
      event.nameAt = textAt(reader);
      isException = reader.end - reader.start === EXCEPTION.length && startsWith(event.bytes, reader.start, EXCEPTION);
    } else if (reader.tag === tags.EVENT_ATTRIBUTE && (event.flags & IRREGULAR) === 0)
      sight(event.bytes, reader.start, reader.end, sink);
  }
  event.endSighting = sink.sightings.length;
  if (isException) event.record.exception ??= event;
}

function readLink(link: Item): void {
  link.startTimeAt = link.record.startTimeAt;
  for (const reader = inner.reset(link.bytes, link.start, link.end); reader.next(); ) {
    if (isBadId(LINK, reader)) continue;
    const at = reader.end > reader.start ? reader.start : 0;
    if (reader.tag === tags.LINK_TRACE_ID) link.traceIdAt = at;
    else if (reader.tag === tags.LINK_SPAN_ID) link.spanIdAt = at;
  }
}

export function readLog(log: Item): void {
  for (const reader = outer.reset(log.bytes, log.start, log.end); reader.next(); ) {
    const { tag } = reader;
    if (isBadId(LOG, reader)) continue;
    if (tag === tags.LOG_TIME) log.startTimeAt = reader.start;
    else if (tag === tags.LOG_SEVERITY) log.code = reader.int32();
    else if (tag === tags.LOG_SEVERITY_TEXT) log.messageAt = textAt(reader);
    else if (tag === tags.LOG_FLAGS) log.flagsAt = reader.start;
    else if (tag === tags.LOG_TRACE_ID)
      log.traceIdAt = isId(log.bytes, reader.start, reader.end, 16) ? reader.start : 0;
    else if (tag === tags.LOG_SPAN_ID) log.parentIdAt = isId(log.bytes, reader.start, reader.end, 8) ? reader.start : 0;
    else if (tag === tags.LOG_EVENT_NAME) log.nameAt = textAt(reader);
  }
}

/** The scanner vouches for the attribute's form: see `plainAttribute`. */
function sight(bytes: Buffer, start: number, end: number, sink: ItemSink): void {
  const keyEnd = start + 2 + bytes[start + 1];
  const field = sink.fields.byBytes.get(bytes, start + 2, keyEnd);
  if (field !== undefined) sink.sightings.add(field.id, bytes[keyEnd + 1] < 0x80 ? keyEnd + 2 : keyEnd + 3, end);
}

/** Where the current text field begins, plus one so that it is never 0; or 0 if it is empty. */
function textAt(reader: FieldReader): number {
  return reader.end > reader.start ? reader.fieldStart + 1 : 0;
}

export function textOf(item: Item, at: number): string | undefined {
  if (at === 0) return undefined;
  inner.reset(item.bytes, at - 1, item.end).next();
  return readText(item.bytes, inner.start, inner.end);
}

/** Makes no string of the name. The span must have been read. */
export function spanNameHash({ bytes, nameAt, end }: Item): number {
  if (nameAt === 0) return 0;
  inner.reset(bytes, nameAt - 1, end).next();
  return hashOfBytes(bytes, inner.start, inner.end);
}

/** The value of a sighted attribute. */
export function sightedValue(bytes: Buffer, start: number, end: number): Value {
  const reader = inner.reset(bytes, start, end);
  reader.next();
  if (reader.tag === tags.STRING_VALUE) return readText(bytes, reader.start, reader.end);
  if (reader.tag === tags.INT_VALUE && reader.value <= Number.MAX_SAFE_INTEGER) return integerValue(reader.value);
  return toFieldValue(readAnyValue(reader.reset(bytes, start, end)) ?? null, false);
}

export function rawAttributeOf(item: Item, field: Field, sightings: Sightings): AnyValue {
  if (item.flags & IRREGULAR)
    return readRawAttributes(new FieldReader(item.bytes, item.start, item.end), ATTRIBUTE_TAGS[item.kind] ?? 0).get(
      field.name,
    );
  const at = sightings.find(item, field.id);
  return at < 0
    ? undefined
    : readAnyValue(inner.reset(item.bytes, sightings.entries[at + 1], sightings.entries[at + 2]));
}

/** Decodes all of an item's own attributes. */
export function decodeAttributes(item: Item): Map<string, Value> {
  const fields = new Map<string, Value>();
  const reader = new FieldReader(item.bytes, item.start, item.end);
  readAttributes(reader, ATTRIBUTE_TAGS[item.kind] ?? 0, fields, item.kind === 'log');
  return fields;
}

/** A log's body: `body`, and `body.*` too if it is a map. */
export function decodeBody(log: Item): Map<string, Value> {
  let body: AnyValue;
  for (const reader = new FieldReader(log.bytes, log.start, log.end); reader.next(); ) {
    if (reader.tag === tags.LOG_BODY) body = readAnyValue(reader.nested(), body);
  }
  const fields = new Map<string, Value>();
  flatten('body', body, fields, true);
  if (body instanceof Map) fields.set('body', toFieldValue(body, true));
  return fields;
}

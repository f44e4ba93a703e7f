import { NO_BYTES } from '../../base/buffer-pool.js';
import { getOrAdd } from '../../base/maps.js';
import type { Item } from '../item.js';
import { IRREGULAR, type Stamp, type StampFields } from '../record.js';
import { StampedNames } from '../stamped-names.js';
import { FINAL_RATE_FIELD, ORIGINAL_RATE_FIELD, RATE_NAMES } from '../trace-reader.js';
import { readKeyValue, writeKeyValue } from './any-value.js';
import { hasBadId, isBadId, writeWithoutBadIds } from './bad-ids.js';
import { mendField } from './mend-text.js';
import { LINK, LOG, SPAN } from './scan-record.js';
import * as tags from './tags.js';
import { FieldReader, ProtoWriter } from './wire.js';

const { SPAN_ATTRIBUTE, SPAN_TRACE_ID, SPAN_ID, SPAN_PARENT_ID, SPAN_START, SPAN_END } = tags;
/** Pooled buffers come back again and again. */
const views = new WeakMap<Buffer, DataView>();
const viewOver = (bytes: Buffer) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** For four bytes or more. */
function isAscii(view: DataView, start: number, end: number): boolean {
  let seen = view.getInt32(end - 4, true);
  for (let at = start; at + 4 < end; at += 4) seen |= view.getInt32(at, true);
  return (seen & 0x80808080) === 0;
}

function isUsualId(tag: number, length: number): boolean {
  if (tag === SPAN_TRACE_ID) return length === 16;
  return (tag === SPAN_ID || tag === SPAN_PARENT_ID) && (length === 8 || length === 0);
}

/** Copies a span or log record as it came, less bad ids and the fields that its stamp replaces, and appends the stamp. */
export class Splicer {
  private readonly reader = new FieldReader(NO_BYTES);
  /** The spans of a trace mostly share one stamp, so the last one stays encoded. */
  private readonly suffix = new ProtoWriter();
  private suffixStamp: Stamp | undefined;
  private suffixTag = 0;
  private readonly stamped = new StampedNames();
  private readonly kept: number[] = [];

  /** Writes the record as a field of its scope. */
  write(item: Item, stamp: Stamp, out: ProtoWriter): void {
    const isSpan = item.kind === 'span';
    const attributeTag = isSpan ? tags.SPAN_ATTRIBUTE : tags.LOG_ATTRIBUTE;
    const { rootFields } = stamp;
    const shared = stamp.shared ?? stamp;
    if (shared !== this.suffixStamp || attributeTag !== this.suffixTag) this.encode(shared, attributeTag);
    const sharedLength = this.suffix.length;
    for (const [name, value] of rootFields) {
      this.stamped.add(name);
      writeKeyValue(this.suffix, attributeTag, name, value);
    }
    const replacesState = isSpan && stamp.traceState !== undefined;

    const { kept, suffix } = this;
    let cuts = 0;
    let length = item.end - item.start;
    let movesLinks = false;
    kept[cuts++] = item.start;
    const { bytes, end } = item;
    const view = getOrAdd(views, bytes, viewOver);
    const isRegular = isSpan && (item.flags & IRREGULAR) === 0;
    for (let at = item.start, next = 0; at < end; at = next) {
      const tag = bytes[at];
      let isReplaced = false;
      next = at + 2 + bytes[at + 1];
      // The usual fields are stepped over in place: short attributes in ASCII, ids and times.
      if (isRegular && tag === SPAN_ATTRIBUTE && bytes[at + 1] < 0x80 && isAscii(view, at + 2, next)) {
        isReplaced = this.stamped.hasBytes(bytes, at + 4, at + 4 + bytes[at + 3]);
      } else if (isSpan && (tag === SPAN_START || tag === SPAN_END)) next = at + 9;
      else if (!(isSpan && isUsualId(tag, bytes[at + 1]))) {
        const shape = isSpan ? SPAN : LOG;
        const reader = this.reader.reset(bytes, at, end);
        reader.next();
        next = reader.end;
        mendField(shape, reader);
        if (reader.tag === attributeTag) isReplaced = this.isStamped(item, reader);
        else if (isSpan && reader.tag === tags.SPAN_LINK) {
          // A link with a bad id is written anew at the end. Those after it follow, to stay in order.
          movesLinks ||= hasBadId(LINK, reader);
          if (movesLinks) writeWithoutBadIds(LINK, reader, suffix);
          isReplaced = movesLinks;
        } else isReplaced = (replacesState && reader.tag === tags.SPAN_TRACE_STATE) || isBadId(shape, reader);
      }
      if (!isReplaced) continue;
      kept[cuts++] = at;
      kept[cuts++] = next;
      length -= next - at;
    }
    kept[cuts++] = item.end;

    out.byte(tags.ENVELOPE_CHILD);
    out.varint(length + suffix.length);
    for (let at = 0; at < cuts; at += 2) out.range(item.bytes, kept[at], kept[at + 1]);
    out.range(suffix.buffer, 0, suffix.length);
    suffix.length = sharedLength;
    for (const [name] of rootFields) this.stamped.delete(name);
  }

  private isStamped({ flags, bytes }: Item, attribute: FieldReader): boolean {
    const { start } = attribute;
    if (flags & IRREGULAR) return this.stamped.has(readKeyValue(attribute.nested())[0]);
    return this.stamped.hasBytes(bytes, start + 2, start + 2 + bytes[start + 1]);
  }

  private encode(stamp: Stamp, attributeTag: number): void {
    this.suffixStamp = stamp;
    this.suffixTag = attributeTag;
    this.stamped.clear();
    const suffix = this.suffix.reset();
    if (stamp.traceState && attributeTag === tags.SPAN_ATTRIBUTE)
      suffix.string(tags.SPAN_TRACE_STATE, stamp.traceState);
    if (stamp.weight !== undefined) for (const name of REPLACED_BY_WEIGHT) this.stamped.add(name);
    for (const [name, value] of stampAttributes(stamp)) {
      this.stamped.add(name);
      writeKeyValue(suffix, attributeTag, name, value);
    }
  }
}

const REPLACED_BY_WEIGHT = [...RATE_NAMES, ORIGINAL_RATE_FIELD, FINAL_RATE_FIELD];

/** The attributes that a stamp adds in OTLP. */
export function stampAttributes({ weight, incomingWeight, hasThreshold, fields, rootFields }: Stamp): StampFields {
  if (weight === undefined) return [...fields, ...rootFields];
  // Where the tracestate cannot, the final rate tells a later sampler that this one has drawn.
  const history: StampFields =
    incomingWeight !== 1 || !hasThreshold
      ? [
          [ORIGINAL_RATE_FIELD, incomingWeight],
          [FINAL_RATE_FIELD, weight],
        ]
      : [];
  return [['SampleRate', weight], ...history, ...fields, ...rootFields];
}

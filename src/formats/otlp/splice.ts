import { NO_BYTES } from '../../base/buffer-pool.js';
import type { Item } from '../item.js';
import { IRREGULAR, type Stamp, type StampFields } from '../record.js';
import { StampedNames } from '../stamped-names.js';
import { FINAL_RATE_FIELD, RATE_NAMES } from '../trace-reader.js';
import { readKeyValue, writeKeyValue } from './any-value.js';
import { mendField } from './mend-text.js';
import { LOG, SPAN } from './scan-record.js';
import * as tags from './tags.js';
import { FieldReader, ProtoWriter } from './wire.js';

export const ORIGINAL_RATE_FIELD = 'meta.refinery.original_sample_rate';

/** Copies a span or log record as it came, less the fields that its stamp replaces, and appends the stamp. */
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
    if (stamp !== this.suffixStamp || attributeTag !== this.suffixTag) this.encode(stamp, attributeTag);
    const replacesState = isSpan && stamp.traceState !== undefined;

    const { kept, suffix } = this;
    let cuts = 0;
    let length = item.end - item.start + suffix.length;
    kept[cuts++] = item.start;
    for (const reader = this.reader.reset(item.bytes, item.start, item.end); reader.next(); ) {
      mendField(isSpan ? SPAN : LOG, reader);
      const isReplaced =
        reader.tag === attributeTag
          ? this.isStamped(item, reader)
          : replacesState && reader.tag === tags.SPAN_TRACE_STATE;
      if (!isReplaced) continue;
      kept[cuts++] = reader.fieldStart;
      kept[cuts++] = reader.end;
      length -= reader.end - reader.fieldStart;
    }
    kept[cuts++] = item.end;

    out.byte(tags.ENVELOPE_CHILD);
    out.varint(length);
    for (let at = 0; at < cuts; at += 2) out.range(item.bytes, kept[at], kept[at + 1]);
    out.range(suffix.buffer, 0, suffix.length);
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

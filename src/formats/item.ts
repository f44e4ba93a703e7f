import { NO_BYTES } from '../base/buffer-pool.js';
import { grown } from '../base/numbers.js';
import type { Value } from './fields.js';
import type { Envelope } from './otlp/envelope.js';
import { ANONYMOUS, type Format, type Origin } from './record.js';

/** `event` is a Honeycomb event, whatever it stands for; the others come from OTLP. */
export type ItemKind = 'span' | 'span-event' | 'link' | 'log' | 'metrics' | 'event';

/** A record as it lies in memory. */
export interface StoredRecord {
  format: Format;
  origin: Origin;
  envelope: Envelope | undefined;
  bytes: Buffer;
  start: number;
  end: number;
  flags: number;
}

/**
 * What Refinery calls a descendant: a record, or a span's event or link. An item holds offsets into the
 * bytes and is reused for the next trace, so nothing may keep one. An offset of 0 means absent.
 */
export class Item implements StoredRecord {
  kind: ItemKind = 'span';
  format: Format = 'traces';
  origin = ANONYMOUS;
  envelope: Envelope | undefined = undefined;
  bytes = NO_BYTES;
  start = 0;
  end = 0;
  flags = 0;
  /** The span that this event or link belongs to, else the item itself. */
  record: Item = this;
  /** The item's own fields that the rules name, as a range of the reader's `Sightings`. */
  firstSighting = 0;
  endSighting = 0;
  /** All of the item's own fields, once something has needed them decoded. */
  decoded: Map<string, Value> | undefined = undefined;

  traceIdAt = 0;
  spanIdAt = 0;
  parentIdAt = 0;
  startTimeAt = 0;
  endTimeAt = 0;
  flagsAt = 0;
  /** Text is noted by where its field begins, tag included. */
  nameAt = 0;
  traceStateAt = 0;
  /** A span's status message, or a log's severity text. */
  messageAt = 0;
  /** A Honeycomb event's `data` and `samplerate`. Its `time` is at `startTimeAt`. */
  dataAt = 0;
  rateAt = 0;
  spanKind = 0;
  /** A span's status code, or a log's severity number. */
  code = 0;
  events = 0;
  links = 0;
  /** A span's first event named `exception`. */
  exception: Item | undefined = undefined;

  begin(kind: ItemKind, from: StoredRecord, start: number, end: number): this {
    this.kind = kind;
    this.format = from.format;
    this.origin = from.origin;
    this.envelope = from.envelope;
    this.bytes = from.bytes;
    this.flags = from.flags;
    this.start = start;
    this.end = end;
    this.record = this;
    this.decoded = undefined;
    this.exception = undefined;
    this.firstSighting = this.endSighting = 0;
    this.traceIdAt = this.spanIdAt = this.parentIdAt = this.startTimeAt = this.endTimeAt = this.flagsAt = 0;
    this.nameAt = this.traceStateAt = this.messageAt = this.dataAt = this.rateAt = 0;
    this.spanKind = this.code = this.events = this.links = 0;
    return this;
  }
}

/** Where the wanted fields were seen in the items of one trace: a field's id and its value's range, in threes. */
export class Sightings {
  entries = new Int32Array(3 * 1024);
  length = 0;

  add(fieldId: number, start: number, end: number): void {
    if (this.length === this.entries.length) this.entries = grown(this.entries);
    this.entries[this.length++] = fieldId;
    this.entries[this.length++] = start;
    this.entries[this.length++] = end;
  }

  /** The offset in `entries` of the item's first sighting of a field, or -1. */
  find(item: Item, fieldId: number): number {
    for (let at = item.firstSighting; at < item.endSighting; at += 3) if (this.entries[at] === fieldId) return at;
    return -1;
  }
}

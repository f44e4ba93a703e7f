import type { Pooled } from '../base/buffer-pool.js';
import { memoized } from '../base/maps.js';
import { grown, totalLength } from '../base/numbers.js';
import { tooManyItems } from './limits.js';
import type { Envelope } from './otlp/envelope.js';
import type { NameTable } from './text.js';

/**
 * A record is one span, log record or Honeycomb event, in the encoding it came in. A request of
 * metrics is a single record, since nothing looks inside it.
 */
export type Format = 'traces' | 'logs' | 'metrics' | 'events';
export type Signal = Exclude<Format, 'events'>;

/** Who sent a request. Each of its records leaves under these, whoever else is in its trace. */
export interface Origin {
  /** The Honeycomb key, after replacement, or empty. */
  readonly key: string;
  /** Whether that key is `AccessKeys.SendKey`, so that a later one takes its place. */
  readonly isSendKey?: true | undefined;
  /** The dataset that the request's path or header named, or empty. */
  readonly dataset: string;
  /** The rules' target that the key picked, or empty. */
  readonly target: string;
  readonly userAgent: string;
  /** The values of `Network.ForwardHeaders`. */
  readonly headers: Readonly<Record<string, string>>;
}

export const ANONYMOUS: Origin = { key: '', dataset: '', target: '', userAgent: '', headers: {} };

const parseOrigin = (json: string): Origin => JSON.parse(json);
const [usualOrigin, largeOrigin] = [memoized(parseOrigin), memoized(parseOrigin, 16)];
const LARGE_ORIGIN_LENGTH = 4096;

/** Equal origins become one object, which lets exporters remember their routes. */
export function internOrigin(origin: Origin): Origin {
  const json = JSON.stringify(origin);
  return json.length > LARGE_ORIGIN_LENGTH ? largeOrigin(json) : usualOrigin(json);
}

export function originBytes({ key, dataset, headers }: Origin): number {
  return key.length + dataset.length + totalLength(Object.values(headers));
}

/** A request in its binary encoding, and who sent it. */
export interface Arrival {
  readonly format: Format;
  readonly origin: Origin;
  readonly body: Pooled;
}

/** The record is its trace's root. */
export const ROOT = 1;
/** The record has no trace id, and passes on unsampled. */
export const UNTRACED = 2;
/** Some attribute is a nested map or oddly encoded, so the attributes must be decoded in full. */
export const IRREGULAR = 4;
/**
 * A record with none of the fields that the rules name, and if it is a span, no error, tracestate, events or
 * links. Its bytes will have left the CPU's caches when it is decided, and most rules can do without them.
 */
export const QUIET = 8;
/** An event whose trace id is written as OTLP's would be: 32 lower-case hex digits. */
export const HEX_ID = 16;
export const FLAG_BITS = 5;

/** Columns of a `RecordIndex` row. The first four are the trace id, as big-endian words. */
export const START = 4;
export const END = 5;
/** The envelope's number shifted left by `FLAG_BITS`, and the flags. */
export const TRAITS = 6;
/** The record, plus its span events and links. */
export const ITEMS = 7;
export const INDEX_WIDTH = 8;

/** Where each record of one request lies. Scanners fill it; it is reused for the next request. */
export class RecordIndex {
  rows = new Int32Array(1024 * INDEX_WIDTH);
  count = 0;
  envelopes: Envelope[] = [];
  /** Memory taken by envelopes that were first seen in this request. */
  envelopeBytes = 0;
  /** Records left out, by their position in the request, with the cause. */
  rejected = new Map<number, string>();
  /** Records in the request, whether indexed or not. */
  offered = 0;
  /** Those with their span events and links, and how many there may be. */
  private items = 0;
  private maxItems = 0;

  /** `watched` has the attributes that keep a span from being `QUIET`. Without it, no span is. */
  constructor(readonly watched?: NameTable<unknown>) {}

  reset(maxItems: number): this {
    this.items = 0;
    this.maxItems = maxItems;
    if (this.rows.length > 2 ** 20) this.rows = new Int32Array(1024 * INDEX_WIDTH);
    this.count = 0;
    this.offered = 0;
    this.envelopes = [];
    this.envelopeBytes = 0;
    if (this.rejected.size > 0) this.rejected = new Map();
    return this;
  }

  /** Adds a row and returns its offset in `rows`, for the caller to fill in the id. */
  add(start: number, end: number, flags: number, items: number): number {
    this.offer(items);
    const row = this.count++ * INDEX_WIDTH;
    if (row === this.rows.length) this.rows = grown(this.rows);
    const { rows } = this;
    rows[row + START] = start;
    rows[row + END] = end;
    rows[row + TRAITS] = flags;
    rows[row + ITEMS] = items;
    return row;
  }

  reject(cause: string): void {
    this.rejected.set(this.offered, cause);
    this.offer(1);
  }

  private offer(items: number): void {
    this.offered++;
    this.items += items;
    if (this.items > this.maxItems) throw tooManyItems();
  }
}

/** What the decision adds to a record on its way out. */
export interface Stamp {
  /** How many records this one stands for. Undefined leaves the weight as it came. */
  readonly weight: number | undefined;
  /** The weight that the record came with. */
  readonly incomingWeight: number;
  /** The new tracestate for OTLP, or undefined to leave it. */
  readonly traceState: string | undefined;
  /** Whether that tracestate states the weight. */
  readonly hasThreshold: boolean;
  /** Fields to set on the record and on each of its span events and links. */
  readonly fields: StampFields;
  /** Fields to set on the record alone. */
  readonly rootFields: StampFields;
  /** For a root: the stamp of its trace's other records, which is the same but for `rootFields`. */
  readonly shared?: Stamp;
}

export type StampFields = readonly (readonly [name: string, value: string | number | boolean])[];

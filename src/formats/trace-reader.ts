import { type Field, FieldSet, type Value } from './fields.js';
import { asFieldValue, decodeData, eventValue, readEvent } from './honeycomb/items.js';
import { type IdNames, ROOT_FIELD, TRACE_ID_FIELD } from './honeycomb/scanner.js';
import { Item, type ItemKind, Sightings, type StoredRecord } from './item.js';
import type { AnyValue } from './otlp/any-value.js';
import { EXCEPTION_FIELDS, GENERATED_FIELDS, type Generate, traceIdText } from './otlp/generated-fields.js';
import {
  decodeAttributes,
  decodeBody,
  type ItemSink,
  rawAttributeOf,
  readLog,
  readSpan,
  sightedValue,
} from './otlp/items.js';
import { type Format, HEX_ID, IRREGULAR, QUIET, ROOT } from './record.js';
import { DEFAULT_ID_NAMES } from './scanner.js';

export interface ItemCounts {
  spans: number;
  spanEvents: number;
  links: number;
}

/** What an item counts as: a span, a span event or a link. */
export type ItemClass = 0 | 1 | 2;

export function countsOf(byClass: ArrayLike<number>): ItemCounts {
  return { spans: byClass[0], spanEvents: byClass[1], links: byClass[2] };
}

export const USER_AGENT_FIELD = 'meta.refinery.incoming_user_agent';
export const FINAL_RATE_FIELD = 'meta.refinery.final_sample_rate';
export const ORIGINAL_RATE_FIELD = 'meta.refinery.original_sample_rate';
/** The attributes that carry a weight in OTLP, the stronger first. */
export const RATE_NAMES = ['sampleRate', 'SampleRate'];

const KINDS: Record<Format, ItemKind> = { traces: 'span', logs: 'log', metrics: 'metrics', events: 'event' };
const ABSENT_WHEN_QUIET = ['error', 'meta.annotation_type', 'trace.trace_state', 'parent_name'];
const RETAINED_ITEMS = 2048;
/** Decoded fields take many times their bytes, so only so many of a trace's stay decoded. */
const MAX_DECODED_BYTES = 2 ** 19;

/** How to find a field that an item does not carry itself. */
interface Fallback {
  readonly generate: Generate | undefined;
  readonly isAbsentWhenQuiet: boolean;
  readonly exceptionType: string | undefined;
  /** A field that the proxy adds, whatever the format. */
  readonly added: Generate | undefined;
  readonly isRate: boolean;
}

/** Reads the records of one trace at a time, looking only at the fields in `fields`. */
export class TraceReader implements ItemSink {
  readonly fields = new FieldSet();
  readonly sightings = new Sightings();
  readonly durationField = this.fields.field('duration_ms');
  /** Only the first `size` are in use. */
  readonly items: Item[] = [];
  /** Spans, span events, links, logs and Honeycomb events: Refinery's descendants. */
  size = 0;
  /** The root's position, or -1. */
  root = -1;
  records = 0;
  bytes = 0;
  /** A larger trace is read in pieces, since each item is an object. */
  maxItems = Number.POSITIVE_INFINITY;
  idNames = DEFAULT_ID_NAMES;
  /** When the trace's first record came, in whole epoch milliseconds. It stands in for a time that an event lacks. */
  arrivedAt = 0;
  readonly idWords = new Int32Array(4);
  private readonly decodedItems: Item[] = [];
  private decodedBytes = 0;
  private hasIdWords = false;
  private idText: string | undefined;
  private counted: ItemCounts | undefined;
  private idFields: Field[] = [];
  private readonly fallbacks: (Fallback | undefined)[] = [];
  private readonly rateFields = RATE_NAMES.map((name) => this.fields.field(name));
  private readonly finalRate = this.fields.field(FINAL_RATE_FIELD);
  private readonly originalRate = this.fields.field(ORIGINAL_RATE_FIELD);
  private readonly signalType = this.fields.field('meta.signal_type');
  private readonly userAgent = this.fields.field(USER_AGENT_FIELD);
  private readonly annotationType = this.fields.field('meta.annotation_type');

  private readonly added = new Map<string, Generate>([
    [TRACE_ID_FIELD, () => this.id || undefined],
    [ROOT_FIELD, (item) => (this.isLog(item) ? undefined : (item.flags & ROOT) !== 0)],
    [USER_AGENT_FIELD, (item) => item.origin.userAgent || undefined],
  ]);

  constructor() {
    this.useIdNames(DEFAULT_ID_NAMES);
  }

  useIdNames(names: IdNames): void {
    this.idNames = names;
    this.idFields = [TRACE_ID_FIELD, ...names.TraceNames].map((name) => this.fields.field(name));
  }

  /** The trace's id, where the caller has it, spares reading it from a record. */
  reset(id?: Int32Array, at = 0): this {
    this.hasIdWords = id !== undefined;
    for (let word = 0; id && word < 4; word++) this.idWords[word] = id[at + word];
    if (this.items.length > RETAINED_ITEMS) this.items.length = 0;
    this.size = this.records = this.bytes = this.sightings.length = 0;
    if (this.decodedItems.length > 0) this.forgetDecoded();
    this.root = -1;
    this.idText = this.counted = undefined;
    return this;
  }

  add(record: StoredRecord): void {
    if (record.flags & ROOT) this.root = this.size;
    this.records++;
    this.bytes += record.end - record.start;
    const item = this.nextItem().begin(KINDS[record.format], record, record.start, record.end);
    if (record.flags & QUIET) return;
    if (record.format === 'traces') readSpan(item, this);
    else if (record.format === 'events') readEvent(item, this);
    else if (record.format === 'logs') readLog(item);
  }

  get isFull(): boolean {
    return this.size >= this.maxItems;
  }

  /** Makes sure that an item's offsets are known. */
  open(item: Item): Item {
    if (item.flags & QUIET) {
      item.flags &= ~QUIET;
      if (item.kind === 'event') readEvent(item, this);
      else readSpan(item, this);
    }
    return item;
  }

  nextItem(): Item {
    if (this.size === this.items.length) this.items.push(new Item());
    return this.items[this.size++];
  }

  get id(): string {
    this.idText ??= this.idOf(this.open(this.items[0]));
    return this.idText;
  }

  /** Whether the id's text is just the hex digits of `idWords`. */
  get isHexId(): boolean {
    const first = this.items[0];
    return this.hasIdWords && (first.kind !== 'event' || (first.flags & HEX_ID) !== 0);
  }

  /** The trace id as this item writes it, or empty. */
  private idOf(item: Item): string {
    if (item.kind !== 'event') return traceIdText(item.bytes, item.record.traceIdAt) ?? '';
    for (const field of this.idFields) {
      const id = this.ownValue(item, field);
      if (typeof id === 'string' && id !== '') return id;
    }
    return '';
  }

  /** The root, else the first item. */
  get lead(): number {
    return Math.max(0, this.root);
  }

  get counts(): ItemCounts {
    if (this.counted) return this.counted;
    const byClass = [0, 0, 0];
    for (let item = 0; item < this.size; item++) byClass[this.classOf(item)]++;
    this.counted = countsOf(byClass);
    return this.counted;
  }

  classOf(position: number): ItemClass {
    const type = this.value(position, this.annotationType);
    return type === 'span_event' ? 1 : type === 'link' ? 2 : 0;
  }

  /** An item's field, the same however the item arrived. Undefined if it is absent. */
  value(position: number, field: Field): Value | undefined {
    const item = this.items[position];
    const fallback = this.fallbacks[field.id] ?? this.learn(field);
    // In OTLP these are the weight, not fields.
    if (fallback.isRate && item.kind !== 'event') return undefined;
    const own = this.ownValue(item, field);
    if (own !== undefined) return own;
    return (item.envelope && this.inherited(item, field, fallback)) ?? fallback.added?.(item);
  }

  /** An item's own attribute as it was sent: an integer is a bigint, and a map is not flattened. */
  rawAttribute(item: Item, field: Field): AnyValue {
    if (item.kind === 'event') return this.ownValue(item, field);
    return rawAttributeOf(item, field, this.sightings);
  }

  isLog(item: Item): boolean {
    return item.kind === 'log' || (item.kind === 'event' && this.ownValue(item, this.signalType) === 'log');
  }

  /** Whether an earlier proxy has recorded the sender's user agent. */
  hasUserAgent(item: Item): boolean {
    return (this.ownValue(item, this.userAgent) ?? item.envelope?.value(this.userAgent)) !== undefined;
  }

  /** The sample rate that a record came with, unchecked. */
  declaredRate(item: Item): Value | undefined {
    if (item.kind === 'event') return this.open(item).rateAt === 0 ? undefined : eventValue(item, item.rateAt);
    const [stronger, weaker] = this.rateFields;
    const own = this.ownValue(item, stronger) ?? this.ownValue(item, weaker);
    const { envelope } = item;
    if (own !== undefined || !envelope) return own;
    return (
      envelope.scope.fields.get(stronger.name) ??
      envelope.scope.fields.get(weaker.name) ??
      envelope.value(stronger) ??
      envelope.value(weaker)
    );
  }

  /** The weight that an earlier Refinery or tailrace gave to a record, else 1. */
  earlierFinalRate(item: Item): number {
    const rate = this.ownValue(item, this.finalRate);
    return rate === undefined ? 1 : Number(rate) || 1;
  }

  /** The weight that an earlier Refinery or tailrace found on a record, if it says. */
  earlierOriginalRate(item: Item): Value | undefined {
    return this.ownValue(item, this.originalRate);
  }

  /** A field that the item itself carries: not its resource's, nor a derived one. */
  ownValue(item: Item, field: Field): Value | undefined {
    if (item.flags & IRREGULAR) return this.ownFields(item).get(field.name);
    if (item.flags & QUIET && item.kind === 'event' && this.idFields.includes(field)) this.open(item);
    const at = this.sightings.find(item, field.id);
    if (at < 0) return undefined;
    const { entries } = this.sightings;
    return item.kind === 'event'
      ? eventValue(item, entries[at + 1])
      : sightedValue(item.bytes, entries[at + 1], entries[at + 2]);
  }

  /** Everything that the item itself carries, decoded. Slow. */
  ownFields(item: Item): ReadonlyMap<string, Value> {
    this.open(item);
    if (item.decoded) return item.decoded;
    this.decodedBytes += item.end - item.start;
    if (this.decodedBytes > MAX_DECODED_BYTES) this.forgetDecoded();
    this.decodedItems.push(item);
    item.decoded =
      item.kind === 'event'
        ? new Map([...decodeData(item)].map(([name, value]) => [name, asFieldValue(value)]))
        : decodeAttributes(item);
    return item.decoded;
  }

  private forgetDecoded(): void {
    for (const item of this.decodedItems.splice(0)) item.decoded = undefined;
    this.decodedBytes = 0;
  }

  /** Honeycomb's precedence, which ranks derived fields above the envelope for spans and below it for logs. */
  private inherited(
    item: Item,
    field: Field,
    { generate, isAbsentWhenQuiet, exceptionType }: Fallback,
  ): Value | undefined {
    if (item.kind === 'log') {
      const body = field.name.startsWith('body') ? decodeBody(item).get(field.name) : undefined;
      return item.envelope?.value(field) ?? body ?? generate?.(item);
    }
    const isKnownAbsent = item.flags & QUIET && isAbsentWhenQuiet;
    const value = (generate && !isKnownAbsent ? generate(this.open(item)) : undefined) ?? item.envelope?.value(field);
    if (value !== undefined || exceptionType === undefined || item.exception === undefined) return value;
    const lent = this.ownValue(item.exception, field);
    return typeof lent === exceptionType ? lent : undefined;
  }

  private learn({ id, name }: Field): Fallback {
    const fallback = {
      generate: GENERATED_FIELDS.get(name),
      isAbsentWhenQuiet: ABSENT_WHEN_QUIET.includes(name),
      exceptionType: EXCEPTION_FIELDS.get(name),
      added: this.added.get(name),
      isRate: RATE_NAMES.includes(name),
    };
    this.fallbacks[id] = fallback;
    return fallback;
  }
}

import type { Item } from '../formats/item.js';
import type { Format, Origin, Stamp } from '../formats/record.js';
import type { TraceReader } from '../formats/trace-reader.js';

/** Where decided records go. */
export interface Outlet {
  /** An archive (`dropped` or `all`) gets records with the weight that they came with. */
  readonly wants: 'kept' | 'dropped' | 'all';
  /** Whether every item leaves with its own copy of its resource and scope, as Honeycomb's events do. */
  readonly repeatsEnvelopes: boolean;
  /** Throws a `Refusal` if this sender's records already take more than their share of the queue. */
  admit(origin: Origin, format: Format): void;
  /** Copies a record. Its span events and links are the items of `trace` that follow it. */
  add(trace: TraceReader, position: number, record: Item, stamp: Stamp): void;
  /** Queues what was added since the last call. */
  seal(): void;
  /** Starts sending what is queued. */
  dispatch(): void;
  /** While this holds, nothing more is decided or accepted. */
  readonly isFull: boolean;
  /** Memory held beyond pooled buffers. */
  readonly overheadBytes: number;
}

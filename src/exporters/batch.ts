import type { Pooled } from '../base/buffer-pool.js';
import type { Item } from '../formats/item.js';
import type { Format, Stamp } from '../formats/record.js';
import type { TraceReader } from '../formats/trace-reader.js';

/** What must be the same for records to share a request. */
export interface Route {
  readonly format: Format;
  readonly headers: Readonly<Record<string, string>>;
  /** Honeycomb's dataset, or empty. */
  readonly dataset: string;
  /** Equal for equal routes. It holds keys, so it must never be shown. */
  readonly id: string;
}

export function routeOf(format: Format, headers: Route['headers'], dataset = ''): Route {
  return { format, headers, dataset, id: JSON.stringify([format, headers, dataset]) };
}

/** A valid request body, with what it holds. */
export interface Batch {
  readonly route: Route;
  readonly body: Pooled;
  /** Accepted spans, log records and events: the unit of the account. */
  readonly records: number;
  /** What counts toward the batch size. For Honeycomb, span events and links do too. */
  readonly entries: number;
}

export interface BatchLimits {
  readonly entries: number;
  readonly bytes: number;
}

/** Turns decided records into batches in one protocol. */
export interface Encoder {
  add(trace: TraceReader, position: number, record: Item, stamp: Stamp): void;
  /** Emits what is still open. */
  seal(): void;
}

export type LossCause = 'rejected' | 'too_large' | 'queue_full' | 'shutdown' | 'unsupported' | 'damaged';

export interface EncoderOutput {
  limits(): BatchLimits;
  /** `body` is valid only during the call. */
  emit(route: Route, body: Buffer, records: number, entries: number): void;
  lose(cause: LossCause, records: number, detail: string): void;
}

export type Outcome =
  /** `rejected` records were refused for good. For Honeycomb, `refusedAt` says which entries, and `retryAt` which to send again. */
  | {
      readonly kind: 'sent';
      readonly rejected?: number;
      readonly refusedAt?: ReadonlySet<number>;
      readonly retryAt?: ReadonlySet<number>;
      readonly detail?: string;
    }
  | { readonly kind: 'retry'; readonly detail: string; readonly afterMs?: number | undefined }
  | { readonly kind: 'too-large' | 'refused'; readonly detail: string };

/** One destination. Queueing, batching and retrying are done for it. */
export interface Transport {
  /** Makes one attempt. A throw or a rejection counts as `retry`. */
  send(route: Route, body: Buffer, entries: number): Promise<Outcome>;
  close(): Promise<void>;
}

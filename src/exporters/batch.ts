import type { Item } from '../formats/item.js';
import type { Format, Origin, Stamp } from '../formats/record.js';
import type { TraceReader } from '../formats/trace-reader.js';

/** What must be the same for records to share a request. */
export interface Route {
  readonly format: Format;
  readonly headers: Readonly<Record<string, string>>;
  /** Honeycomb's dataset, or empty. */
  readonly dataset: string;
  /** Whether the key in `headers` stands for `AccessKeys.SendKey`, whatever that is when the batch leaves. */
  readonly usesSendKey: boolean;
  /** Equal for equal routes, and stored in the spool. It holds keys, so it must never be shown. */
  readonly id: string;
}

export const KEY_HEADER = 'x-honeycomb-team';

export function routeOf(format: Format, headers: Route['headers'], dataset = '', isSendKey = false): Route {
  const usesSendKey = isSendKey && KEY_HEADER in headers;
  const id = JSON.stringify(usesSendKey ? [format, headers, dataset, true] : [format, headers, dataset]);
  return { format, headers, dataset, usesSendKey, id };
}

/** A valid request body, with what it holds. */
export interface Batch {
  readonly route: Route;
  readonly body: Buffer;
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
  readonly repeatsEnvelopes: boolean;
  add(trace: TraceReader, position: number, record: Item, stamp: Stamp): void;
  /** The route that a sender's records of this format take. */
  routeFor(origin: Origin, format: Format): Route;
  /** Emits what is still open. */
  seal(): void;
}

export type LossCause = 'rejected' | 'too_large' | 'queue_full' | 'shutdown' | 'unsupported' | 'damaged';

export interface EncoderOutput {
  limits(): BatchLimits;
  /** The body is valid only during the call. */
  emit(batch: Batch): void;
  /** The same, for records that the protocol cannot carry. */
  refuse(batch: Batch, detail: string): void;
}

/** The backend has the batch, but for the records that it names or counts here. */
export interface Success {
  readonly kind: 'sent';
  /** OTLP: how many records were refused for good. It does not say which. */
  readonly rejected?: number | undefined;
  /** Honeycomb: the entries that were refused for good, and those to send again. */
  readonly refusedAt?: ReadonlySet<number>;
  readonly retryAt?: ReadonlySet<number>;
  readonly detail?: string | undefined;
}

/** What an answer claims. It is only a hint: `diagnosis.ts` finds out what is really at fault. */
export type FailureKind =
  | 'unreachable'
  | 'timeout'
  | 'unavailable'
  | 'throttled'
  | 'too-large'
  | 'invalid'
  | 'unauthorized'
  | 'not-found'
  | 'refused';

export interface Failure {
  readonly kind: FailureKind;
  readonly detail: string;
  /** Tells answers of one kind apart, such as HTTP 500 and 503. */
  readonly status?: number | undefined;
  /** How long the backend asks us to wait. */
  readonly afterMs?: number | undefined;
  /** Whether the protocol says not to try again, which `OnRefusal: drop` obeys. */
  readonly isPermanent?: boolean | undefined;
}

export type Outcome = Success | Failure;

/** One destination. Queueing, batching and retrying are done for it. */
export interface Transport {
  /** Makes one attempt, and gives it up when `signal` says so. A throw or a rejection is a failed attempt. */
  send(route: Route, body: Buffer, entries: number, signal?: AbortSignal): Promise<Outcome>;
  close(): Promise<void>;
}

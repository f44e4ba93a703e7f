import type { IncomingHttpHeaders } from 'node:http';
import type { Room } from '../base/compression.js';
import type { Arrival } from '../buffer/record-store.js';
import type { Receipt } from '../decision/core.js';
import type { PartialSuccess } from '../formats/otlp/replies.js';
import type { Format, Origin } from '../formats/record.js';

/** What the receivers hand requests to. */
export interface Intake extends Room {
  /** Resolves once the records are owned, so that the sender may forget them. It takes over the body's buffer. */
  accept(arrival: Arrival): Receipt | Promise<Receipt>;
}

/** Says who sent a request, or throws a `Refusal`. */
export interface Gate {
  originOf(format: Format, headers: IncomingHttpHeaders, dataset?: string): Origin | Promise<Origin>;
}

export type Protocol = 'http_proto' | 'http_json' | 'grpc' | 'event' | 'batch';

/** What the receivers have seen. */
export class ReceiverTally {
  /** Accepted requests, by `<format>_<protocol>`. */
  readonly requests = new Map<string, number>();
  /** Refused requests, by the kind of refusal. */
  readonly refusals = new Map<string, number>();
  otlpItems = 0;
  batchEvents = 0;
  traced = 0;
  untraced = 0;
  invalid = 0;
  relayed = 0;

  /** Refused requests are not read, so each is taken to be of the usual size. */
  get refusedSpans(): number {
    const requests = [...this.requests.values()].reduce((sum, count) => sum + count, 0);
    return (this.refusals.get('unavailable') ?? 0) * Math.max(1, (this.traced + this.untraced) / Math.max(1, requests));
  }

  noteAccepted(format: Format, protocol: Protocol, receipt: Receipt): void {
    const kind = `${format}_${protocol}`;
    this.requests.set(kind, (this.requests.get(kind) ?? 0) + 1);
    if (format === 'metrics') return;
    if (protocol === 'batch') this.batchEvents += receipt.offered;
    else if (format !== 'events') this.otlpItems += receipt.items;
    this.traced += receipt.items - receipt.untraced;
    this.untraced += receipt.untraced;
    this.invalid += receipt.rejected.size;
  }
}

export function partialSuccessOf({ rejected, offered }: Receipt): PartialSuccess | undefined {
  if (rejected.size === 0) return undefined;
  const causes = [...new Set(rejected.values())].join('; ');
  return { rejected: rejected.size, errorMessage: `${rejected.size} of ${offered} were rejected: ${causes}` };
}

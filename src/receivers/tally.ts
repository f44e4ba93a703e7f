import { addTo } from '../base/maps.js';
import { sum } from '../base/numbers.js';
import type { Format } from '../formats/record.js';
import type { Receipt } from '../holder/intake.js';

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
    const requests = sum(this.requests.values());
    return (this.refusals.get('unavailable') ?? 0) * Math.max(1, (this.traced + this.untraced) / Math.max(1, requests));
  }

  noteAccepted(format: Format, protocol: Protocol, receipt: Receipt): void {
    addTo(this.requests, `${format}_${protocol}`, 1);
    if (format === 'metrics') return;
    if (protocol === 'batch') this.batchEvents += receipt.offered;
    else if (format !== 'events') this.otlpItems += receipt.items;
    this.traced += receipt.items - receipt.untraced;
    this.untraced += receipt.untraced;
    this.invalid += receipt.rejected.size;
  }
}

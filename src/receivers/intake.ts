import type { IncomingHttpHeaders } from 'node:http';
import type { Room } from '../base/compression.js';
import type { PartialSuccess } from '../formats/otlp/replies.js';
import type { Arrival, Format, Origin } from '../formats/record.js';
import type { Receipt } from '../holder/intake.js';

/** What the receivers hand requests to. */
export interface Intake extends Room {
  /** Resolves once the records are owned, so that the sender may forget them. It takes over the body's buffer. */
  accept(arrival: Arrival): Receipt | Promise<Receipt>;
}

/** Either may be empty. */
export interface Keys {
  readonly given: string;
  /** After `SendKeyMode` has been applied. */
  readonly replaced: string;
}

/** Says who sent a request, or throws a `Refusal`. */
export interface Gate {
  originOf(format: Format, headers: IncomingHttpHeaders, dataset?: string): Origin | Promise<Origin>;
  /** Checks the key against the lists alone, for a request that Honeycomb will judge itself. */
  keysOf(headers: IncomingHttpHeaders): Promise<Keys>;
}

export function partialSuccessOf({ rejected, offered }: Receipt): PartialSuccess | undefined {
  if (rejected.size === 0) return undefined;
  const causes = [...new Set(rejected.values())].join('; ');
  return { rejected: rejected.size, errorMessage: `${rejected.size} of ${offered} were rejected: ${causes}` };
}

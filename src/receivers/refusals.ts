import { type Log, messageOf } from '../base/log.js';
import { addTo } from '../base/maps.js';
import { Refusal, type RefusalKind } from '../base/refusal.js';
import type { ReceiverTally } from './tally.js';

export const RETRY_AFTER_SECONDS = 1;

export const STATUSES: Record<RefusalKind, { http: number; grpc: number }> = {
  malformed: { http: 400, grpc: 3 },
  unauthenticated: { http: 401, grpc: 16 },
  'too-slow': { http: 408, grpc: 4 },
  'too-large': { http: 413, grpc: 8 },
  unsupported: { http: 415, grpc: 12 },
  unavailable: { http: 503, grpc: 14 },
};

/** Counts a failed request. A fault of our own asks for a retry, since the sender still has the data. */
export function noteRefusal(error: unknown, tally: ReceiverTally, log: Log): Refusal {
  const refusal = error instanceof Refusal ? error : new Refusal('unavailable', 'internal error; retry shortly');
  if (refusal === error) log.debug({ kind: refusal.kind, detail: refusal.message }, 'refused a request');
  else log.error({ detail: error instanceof Error ? error.stack : messageOf(error) }, 'a request failed unexpectedly');
  addTo(tally.refusals, refusal.kind, 1);
  return refusal;
}

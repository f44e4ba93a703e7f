import { NONE } from '../buffer/rows.js';
import type { Core } from '../decision/core.js';
import { OLD_DROP } from '../decision/verdicts.js';
import { parseId } from '../formats/trace-id.js';
import { shownRate } from '../samplers/sampler.js';

export interface TraceReport {
  readonly state: 'buffered' | 'kept' | 'dropped' | 'unknown';
  readonly target?: string;
  readonly reason?: string;
  /** One in this many; 0 for a rule that drops. */
  readonly rate?: number;
  readonly key?: string | undefined;
  readonly sendReason?: string;
  readonly spans?: number;
  readonly firstSeen?: string;
  readonly decidedAt?: string;
}

/** What this process knows of a trace. */
export function traceReport({ buffer, verdicts, clock }: Core, idText: string): TraceReport {
  const id = parseId(idText);
  const verdict = verdicts.find(id);
  const time = (epochMs: number) => new Date(epochMs).toISOString();
  if (verdict === OLD_DROP) return { state: 'dropped' };
  if (!verdict) {
    const trace = buffer.find(id);
    return trace === NONE
      ? { state: 'unknown' }
      : { state: 'buffered', spans: buffer.recordCount(trace), firstSeen: time(clock.now() - buffer.ageMs(trace)) };
  }
  const { draw, target, rating, sendReason, records, decidedAt, waitedMs } = verdict;
  return {
    state: draw ? 'kept' : 'dropped',
    target,
    reason: rating.reason,
    rate: shownRate(rating),
    key: rating.key,
    sendReason: `trace_send_${sendReason}`,
    spans: records,
    firstSeen: time(decidedAt - waitedMs),
    decidedAt: time(decidedAt),
  };
}

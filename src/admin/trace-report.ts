import type { Engine } from '../engine/engine.js';
import { parseId } from '../formats/trace-id.js';
import { OLD_DROP } from '../judge/verdicts.js';
import { shownRate } from '../samplers/shared/sampler.js';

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
export function traceReport({ judge, clock }: Engine, idText: string): TraceReport {
  const id = parseId(idText);
  const verdict = judge.verdicts.find(id);
  const time = (epochMs: number) => new Date(epochMs).toISOString();
  if (verdict === OLD_DROP) return { state: 'dropped' };
  if (!verdict) {
    const waiting = judge.lookUp(id);
    return waiting
      ? { state: 'buffered', spans: waiting.records, firstSeen: time(clock.now() - waiting.ageMs) }
      : { state: 'unknown' };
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

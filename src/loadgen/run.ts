import { setTimeout as sleep } from 'node:timers/promises';
import type { Outcome } from '../exporters/batch.js';
import { failureOfError } from '../exporters/classify.js';
import type { Random } from './random.js';
import { lengthMs, type Schedule, tracesDue } from './schedule.js';
import { makeTrace, type SyntheticSpan, type TraceShape } from './traces.js';

const TICK_MS = 50;
const BATCH_SPANS = 512;
const MAX_IN_FLIGHT = 16;

export class LoadTally {
  traces = 0;
  spans = 0;
  failedSpans = 0;
  lastFailure = '';
  elapsedMs = 0;
}

export interface LoadPlan {
  readonly shape: TraceShape;
  readonly schedule: Schedule;
  readonly random: Random;
  /** If set, traces are made as fast as they can be, with the times that the schedule would have given them. */
  readonly isUnpaced: boolean;
  send(spans: readonly SyntheticSpan[]): Promise<Outcome>;
}

/** Sends each batch once. If the receiver cannot keep up, the run falls behind, and ends on time with fewer traces. */
export async function runLoad(
  { shape, schedule, random, isUnpaced, send }: LoadPlan,
  tally: LoadTally,
  signal: AbortSignal,
): Promise<void> {
  const startedAt = Date.now();
  const inFlight = new Set<Promise<void>>();
  const tracesPerBatch = Math.max(1, Math.floor(BATCH_SPANS / shape.spans));
  const submit = (spans: SyntheticSpan[]) => {
    const sending = send(spans)
      .catch(failureOfError)
      .then((outcome) => {
        const failed =
          outcome.kind === 'sent'
            ? (outcome.rejected ?? 0) + (outcome.refusedAt?.size ?? 0) + (outcome.retryAt?.size ?? 0)
            : spans.length;
        tally.spans += spans.length - failed;
        tally.failedSpans += failed;
        if (failed > 0) tally.lastFailure = outcome.detail ?? '';
        inFlight.delete(sending);
      });
    inFlight.add(sending);
  };

  for (let atMs = 0; !signal.aborted; ) {
    const due = tracesDue(schedule, atMs);
    const isOverdue = () => !isUnpaced && Date.now() - startedAt > lengthMs(schedule) + 1000;
    while (tally.traces < due && !signal.aborted && !isOverdue()) {
      const count = Math.min(tracesPerBatch, due - tally.traces);
      submit(Array.from({ length: count }, () => makeTrace(shape, random, startedAt + atMs)).flat());
      tally.traces += count;
      tally.elapsedMs = Date.now() - startedAt;
      if (inFlight.size >= MAX_IN_FLIGHT) await Promise.race(inFlight);
    }
    if (due >= schedule.maxTraces || atMs >= lengthMs(schedule)) break;
    if (!isUnpaced) await sleep(TICK_MS);
    atMs = isUnpaced ? atMs + TICK_MS : Date.now() - startedAt;
  }
  await Promise.all(inFlight);
  tally.elapsedMs = Date.now() - startedAt;
}

import { Histogram } from '../base/histogram.js';
import type { SendReason } from './verdicts.js';

/** From a quarter of a second to about an hour. */
export const LATENESS_MS = Array.from({ length: 29 }, (_, bucket) => Math.round(250 * Math.SQRT2 ** bucket));

/** What a judge has done since it started. Metrics read it when they are scraped. */
export class JudgeTally {
  lateRecords = 0;
  /** Spans, log records and events with their span events and links, as Refinery counts. */
  readonly items = { late: 0, lateKept: 0, keptUnderStress: 0, droppedUnderStress: 0 };
  /** `withoutPeers` were decided while some holder was not heard from. `split` ones turned out to have two verdicts. */
  readonly traces = { accepted: 0, kept: 0, dropped: 0, withRoot: 0, withoutRoot: 0, withoutPeers: 0, split: 0 };
  readonly keptBySendReason: Record<SendReason, number> = {
    got_root: 0,
    span_limit: 0,
    expired: 0,
    ejected_memsize: 0,
    stress: 0,
  };
  readonly waitedMs = new Histogram();
  readonly traceSize = new Histogram();
  readonly rate = new Histogram();
  readonly keptRate = new Histogram();
  /** Late spans of traces that were decided after their root or at the timeout, and late roots, by `LATENESS_MS`. */
  readonly lateness = {
    afterRoot: LATENESS_MS.map(() => 0),
    afterTimeout: LATENESS_MS.map(() => 0),
    roots: LATENESS_MS.map(() => 0),
  };

  noteLate(sendReason: SendReason, lateMs: number, records: number, hasRoot: boolean): void {
    const bucket = Math.min(LATENESS_MS.length - 1, Math.ceil(2 * Math.log2(Math.max(1, lateMs / LATENESS_MS[0]))));
    if (sendReason === 'got_root') this.lateness.afterRoot[bucket] += records;
    else if (sendReason === 'expired') {
      this.lateness.afterTimeout[bucket] += records;
      if (hasRoot) this.lateness.roots[bucket]++;
    }
  }
}

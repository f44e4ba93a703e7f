import { Histogram } from '../base/histogram.js';
import type { SendReason } from './verdicts.js';

/** What the core has done since it started. Metrics read it when they are scraped. */
export class Tally {
  /** Spans, log records and Honeycomb events. Each accepted one is waiting, kept or sampled out. */
  readonly records = { accepted: 0, kept: 0, sampledOut: 0, handedOver: 0, unreadable: 0 };
  /** The same with span events and links, as Refinery counts. */
  readonly items = { accepted: 0, dropped: 0, late: 0, lateKept: 0, keptUnderStress: 0, droppedUnderStress: 0 };
  readonly traces = { accepted: 0, kept: 0, dropped: 0, withRoot: 0, withoutRoot: 0 };
  readonly keptBySendReason: Record<SendReason, number> = {
    got_root: 0,
    span_limit: 0,
    expired: 0,
    ejected_memsize: 0,
    stress: 0,
  };
  evictions = 0;
  readonly bufferedTraces = new Histogram();
  readonly recordBytes = new Histogram();
  readonly waitedMs = new Histogram();
  readonly traceSize = new Histogram();
  readonly rate = new Histogram();
  readonly keptRate = new Histogram();
}

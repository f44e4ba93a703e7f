import { Histogram } from '../base/histogram.js';

/** What a holder has done since it started. Metrics read it when they are scraped. */
export class HolderTally {
  /** Spans, log records and Honeycomb events. Each accepted one is waiting, kept, sampled out, handed over or unreadable. */
  readonly records = { accepted: 0, kept: 0, sampledOut: 0, handedOver: 0, unreadable: 0, setAside: 0 };
  /** The same with span events and links, as Refinery counts. */
  readonly items = { accepted: 0, dropped: 0 };
  evictions = 0;
  readonly bufferedTraces = new Histogram();
  readonly recordBytes = new Histogram();
}

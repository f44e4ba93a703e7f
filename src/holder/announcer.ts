import { messageOf } from '../base/log.js';
import type { TraceReader } from '../formats/trace-reader.js';
import type { Urgency } from '../judge/docket.js';
import { NONE } from '../tables/rows.js';
import { HASH, SINCE } from '../tables/trace-table.js';
import * as held from './held-traces.js';
import { CLAIM, FLAGS, type HeldTraces, UNANNOUNCED, WAITING, WIDTH } from './held-traces.js';
import type { Journal } from './journal.js';
import type { JudgeLink, Route } from './judge-link.js';

export interface AnnouncerParts {
  readonly traces: HeldTraces;
  readonly reader: TraceReader;
  journal(): Journal | undefined;
  setAside(trace: number, reason: string): void;
}

/** Keeps each waiting trace claimed at its judge, and tells that judge of every record once. */
export class Announcer {
  route: Route = () => undefined;
  /** A trace whose output would be larger is not to wait. */
  maxOutputBytes = Number.POSITIVE_INFINITY;
  /** By row. */
  private readonly links: (JudgeLink | undefined)[] = [];
  private readonly amounts = { records: 0, size: 0, bytes: 0, root: -1 };

  constructor(private readonly parts: AnnouncerParts) {}

  get hasBacklog(): boolean {
    return this.parts.traces.table.heads[UNANNOUNCED] !== NONE;
  }

  /** Announces what the last request added, while it is still in the CPU's caches. */
  announceNews(): void {
    const { traces } = this.parts;
    const { news, newsLength } = traces;
    for (let entry = 0; entry < newsLength; entry += held.NEWS_WIDTH) {
      const trace = news[entry];
      const queue = traces.queueOf(trace);
      if (queue === UNANNOUNCED) this.open(trace);
      else if (queue !== held.JUDGED)
        this.tell(
          trace,
          news[entry + held.NEWS_FIRST],
          news[entry + held.NEWS_RECORDS],
          news[entry + held.NEWS_ITEMS],
          news[entry + held.NEWS_BYTES],
        );
    }
  }

  /** Announces traces that were recovered or whose judge has changed, up to about so many items. */
  announceBacklog(maxItems: number): void {
    const { traces } = this.parts;
    for (let left = maxItems; left > 0 && this.hasBacklog; ) {
      const trace = traces.table.heads[UNANNOUNCED];
      left -= traces.data[trace + held.ITEM_COUNT];
      this.open(trace);
    }
  }

  /** Finds the traces whose judge, or whose link to it, is no longer the same. */
  reroute(): void {
    const { traces } = this.parts;
    traces.table.forEach(WAITING, (trace) => {
      const link = this.route(traces.data, trace);
      if (link === this.links[trace / WIDTH]) return;
      this.withdraw(trace);
      // Without a judge it keeps its place, and so the time at which it is decided alone.
      if (link) traces.move(trace, UNANNOUNCED);
    });
  }

  /** Asks `fallback` for a verdict now on each trace that has had none for so long. */
  giveUpWaiting(sinceMs: number, now: number, fallback: JudgeLink): void {
    const { traces } = this.parts;
    const { heads } = traces.table;
    for (
      let trace = heads[WAITING];
      trace !== NONE && (((now | 0) - traces.data[trace + SINCE]) | 0) >= sinceMs;
      trace = heads[WAITING]
    ) {
      if (this.links[trace / WIDTH] === fallback) traces.move(trace, WAITING);
      else {
        this.withdraw(trace);
        this.open(trace, fallback);
      }
      this.expedite(trace, 'alone');
    }
  }

  expedite(trace: number, urgency: Urgency): void {
    this.links[trace / WIDTH]?.expedite(this.parts.traces.data[trace + CLAIM], urgency);
  }

  withdraw(trace: number): void {
    this.links[trace / WIDTH]?.withdraw(this.parts.traces.data[trace + CLAIM]);
    this.close(trace);
  }

  /** For a claim that its judge has answered. */
  close(trace: number): void {
    this.links[trace / WIDTH] = undefined;
  }

  private open(trace: number, link = this.route(this.parts.traces.data, trace)): void {
    const { traces } = this.parts;
    const { data } = traces;
    traces.move(trace, WAITING);
    this.links[trace / WIDTH] = link;
    if (link) data[trace + CLAIM] = link.claim(trace, data, trace, data[trace + HASH]);
    this.tell(
      trace,
      data[trace + held.FIRST_RECORD],
      data[trace + held.RECORD_COUNT],
      data[trace + held.ITEM_COUNT],
      data[trace + held.BYTE_COUNT],
    );
    if (data[trace + FLAGS] & held.IS_EVICTED) this.expedite(trace, 'memory');
  }

  private tell(trace: number, first: number, records: number, items: number, bytes: number): void {
    const { traces } = this.parts;
    const { data } = traces;
    const link = this.links[trace / WIDTH];
    if (link?.count) {
      const { amounts } = this;
      amounts.records = records;
      amounts.size = items;
      amounts.bytes = bytes;
      amounts.root = data[trace + FLAGS] & held.HAS_ROOT ? 0 : -1;
      link.count(data[trace + CLAIM], amounts);
    } else if (link && !this.digest(trace, first, bytes, link)) return;
    if (data[trace + held.OUTPUT_BYTES] <= this.maxOutputBytes) return;
    traces.flag(trace, held.IS_TOO_LARGE);
    this.expedite(trace, 'limit');
  }

  /** Returns false if the trace had to be set aside. */
  private digest(trace: number, first: number, bytes: number, link: JudgeLink): boolean {
    const { traces, reader, journal, setAside } = this.parts;
    journal()?.inHand(traces.data, trace, bytes);
    try {
      for (let from = first; from !== NONE; ) {
        from = traces.read(trace, reader.reset(traces.data, trace), from);
        link.announce(traces.data[trace + CLAIM], reader);
      }
      return true;
    } catch (error) {
      setAside(trace, `it cannot be read: ${messageOf(error)}`);
      return false;
    } finally {
      journal()?.inHand();
    }
  }
}

import type { Clock } from '../base/clock.js';
import { type Log, messageOf } from '../base/log.js';
import { RecordGroups } from '../formats/record-groups.js';
import type { TraceReader } from '../formats/trace-reader.js';
import type { Verdict } from '../judge/verdicts.js';
import { NONE } from '../tables/rows.js';
import {
  FIRST_RECORD,
  FLAGS,
  type HeldTraces,
  IS_LATE,
  ITEM_COUNT,
  OUTPUT_BYTES,
  RECORD_COUNT,
} from './held-traces.js';
import type { Journal } from './journal.js';
import type { Outlet } from './outlet.js';
import { type Decoration, Stamper } from './stamper.js';
import type { HolderTally } from './tally.js';

export interface ReleaserParts {
  readonly clock: Clock;
  readonly log: Log;
  readonly traces: HeldTraces;
  readonly reader: TraceReader;
  readonly outlets: readonly Outlet[];
  readonly tally: HolderTally;
  journal(): Journal | undefined;
}

/** The one way out of a holder: stamps a trace's records and hands them to the outlets, or drops them. */
export class Releaser {
  constructor(
    private readonly parts: ReleaserParts,
    public decoration: Decoration,
  ) {}

  /** Whether dropped traces leave too. */
  get stampsDrops(): boolean {
    return this.decoration.DryRun || this.parts.outlets.some(isArchive);
  }

  /**
   * Without a verdict, the records are outside any trace. `isInHand` says that the reader has just read all of them.
   * Returns about how many bytes that made.
   */
  release(trace: number, verdict: Verdict | undefined, isInHand: boolean): number {
    const { traces, tally, journal } = this.parts;
    const { data } = traces;
    const isRead = verdict === undefined || verdict.draw !== undefined || this.stampsDrops;
    const outputBytes = isRead ? data[trace + OUTPUT_BYTES] : 0;
    if (!isRead) {
      tally.records.sampledOut += data[trace + RECORD_COUNT];
      tally.items.dropped += data[trace + ITEM_COUNT];
    } else if (!this.tryEmitting(trace, verdict, isInHand)) return outputBytes;
    journal()?.settle(data, trace, verdict);
    traces.remove(trace);
    return outputBytes;
  }

  /** Gives up on a trace, but for its first `released` records, which have left. */
  setAside(trace: number, reason: string, released = 0): void {
    const { traces, tally, log, journal } = this.parts;
    const spans = traces.data[trace + RECORD_COUNT] - released;
    const records = Object.assign(new RecordGroups(), { toSkip: released });
    let file: string | undefined;
    try {
      if (journal()) traces.read(trace, records);
      file = journal()?.setAside(records.requests(), reason);
    } catch {
      // The disk no longer has them as they were.
    }
    tally.records.unreadable += spans;
    if (file) tally.records.setAside += spans;
    log.error(
      { spans, detail: reason, file },
      file ? 'a trace was set aside' : 'a trace cannot be decided, and is lost',
    );
    journal()?.settle(traces.data, trace, undefined);
    traces.remove(trace);
  }

  /** A very large trace leaves in pieces. Returns false if it had to be set aside. */
  private tryEmitting(trace: number, verdict: Verdict | undefined, isInHand: boolean): boolean {
    const { traces, reader, clock, journal } = this.parts;
    const { data } = traces;
    let released = 0;
    journal()?.inHand(data, trace, data[trace + OUTPUT_BYTES]);
    try {
      for (let from = data[trace + FIRST_RECORD]; from !== NONE; released += reader.records) {
        from = isInHand ? NONE : traces.read(trace, reader.reset(data, trace), from);
        reader.arrivedAt = Math.floor(clock.now()) - traces.ageMs(trace);
        this.emit(verdict, (data[trace + FLAGS] & IS_LATE) !== 0);
      }
      return true;
    } catch (error) {
      // A crash would bring the same trace back from the journal, and take every other with it again.
      this.setAside(trace, `it cannot be read: ${messageOf(error)}`, released);
      return false;
    } finally {
      journal()?.inHand();
    }
  }

  private emit(verdict: Verdict | undefined, isLate: boolean): void {
    const { reader, outlets, tally } = this.parts;
    const isKept = verdict === undefined || verdict.draw !== undefined;
    const leaves = isKept || this.decoration.DryRun;
    for (const outlet of outlets) {
      if (outlet.wants === 'kept' ? !leaves : outlet.wants === 'dropped' && isKept) continue;
      const stamper = new Stamper(reader, verdict, isLate, this.decoration, outlet.wants === 'kept');
      for (let position = 0; position < reader.size; position++) {
        const item = reader.items[position];
        if (item.record === item) outlet.add(reader, position, item, stamper.stamp(item));
      }
    }
    if (reader.items[0].kind !== 'metrics') tally.records[leaves ? 'kept' : 'sampledOut'] += reader.records;
    if (!leaves) tally.items.dropped += reader.size;
  }
}

const isArchive = ({ wants }: Outlet) => wants !== 'kept';

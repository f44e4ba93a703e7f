import type { Clock } from '../base/clock.js';
import { type Log, messageOf } from '../base/log.js';
import { NONE } from '../buffer/rows.js';
import type { TraceBuffer, Urgency } from '../buffer/trace-buffer.js';
import { RecordGroups } from '../formats/record-groups.js';
import type { TraceReader } from '../formats/trace-reader.js';
import type { Ruleset } from '../samplers/ruleset.js';
import type { Rating } from '../samplers/sampler.js';
import { draw } from './draw.js';
import type { Journal } from './journal.js';
import type { Outlet } from './outlet.js';
import { type Decoration, Stamper } from './stamper.js';
import type { Tally } from './tally.js';
import { OLD_DROP, type SendReason, type Verdict, type Verdicts } from './verdicts.js';

export interface DeciderParts {
  readonly clock: Clock;
  readonly buffer: TraceBuffer;
  readonly reader: TraceReader;
  readonly verdicts: Verdicts;
  readonly rules: Ruleset;
  readonly outlets: readonly Outlet[];
  readonly tally: Tally;
  readonly log: Log;
  readonly onVerdict: readonly ((verdict: Verdict) => void)[];
  journal(): Journal | undefined;
  /** The rating of a trace that began under stress. */
  readonly stressRating: () => Rating;
}

/** Takes one trace out of the buffer: finds or reaches its verdict, and hands its records to the outlets. */
export class Decider {
  constructor(
    private readonly parts: DeciderParts,
    public decoration: Decoration,
  ) {}

  /** Returns how many items the trace had. */
  settle(trace: number): number {
    const { buffer, reader, tally, journal } = this.parts;
    const countedBefore = tally.records.kept + tally.records.sampledOut;
    journal()?.inHand(buffer.ids, trace, buffer.outputBytes(trace));
    try {
      const verdict = this.release(trace);
      journal()?.settle(buffer.ids, trace, verdict);
      buffer.remove(trace);
    } catch (error) {
      // A crash would bring the same trace back from the journal, and take every other with it again.
      this.setAside(
        trace,
        `it cannot be read: ${messageOf(error)}`,
        tally.records.kept + tally.records.sampledOut - countedBefore,
      );
    }
    journal()?.inHand();
    return reader.size;
  }

  /** Whether the trace would leave if it were decided now. Samplers are left as they are. */
  wouldKeep(trace: number): boolean {
    const { buffer, reader, rules, verdicts } = this.parts;
    if (this.decoration.DryRun || verdicts.find(buffer.ids, trace)) return true;
    try {
      buffer.read(trace, reader.reset(buffer.ids, trace));
      return draw(reader, rules.preview(rules.target(rules.targetNameOf(reader)), reader).oneIn) !== undefined;
    } catch {
      return false;
    }
  }

  /** Gives up on a trace, but for its first `released` records, which have left. */
  setAside(trace: number, reason: string, released = 0): void {
    const { buffer, tally, log, journal } = this.parts;
    const spans = buffer.recordCount(trace) - released;
    const records = Object.assign(new RecordGroups(), { toSkip: released });
    let file: string | undefined;
    try {
      if (journal()) buffer.read(trace, records);
      file = journal()?.setAside(records.requests(), reason);
    } catch {
      // The disk no longer has them as they were.
    }
    tally.records.unreadable += spans;
    if (file) tally.records.setAside += spans;
    log.error({ spans, detail: reason, file }, file ? 'a trace was set aside' : 'a trace cannot be read, and is lost');
    journal()?.settle(buffer.ids, trace, undefined);
    buffer.remove(trace);
  }

  /** A very large trace is decided on its first piece, and the rest follows as if it were late. */
  private release(trace: number): Verdict | undefined {
    const { buffer, reader, clock } = this.parts;
    let verdict: Verdict | undefined;
    let from: number | undefined;
    do {
      from = buffer.read(trace, reader.reset(buffer.ids, trace), from);
      reader.arrivedAt = Math.floor(clock.now()) - buffer.ageMs(trace);
      verdict = this.releasePiece(trace);
    } while (from !== NONE);
    return verdict;
  }

  private releasePiece(trace: number): Verdict | undefined {
    const { buffer, verdicts } = this.parts;
    const urgency = buffer.urgencyOf(trace);
    const hash = buffer.hashOf(trace);
    if (urgency === 'untraced') {
      this.emit(undefined, false);
      return undefined;
    }
    const earlier = verdicts.find(buffer.ids, trace, hash);
    const verdict = earlier ?? this.decide(trace, urgency);
    if (earlier) {
      this.follow(earlier);
      verdicts.refresh(buffer.ids, trace, hash, earlier);
    } else verdicts.add(buffer.ids, trace, hash, verdict);
    this.emit(verdict, earlier !== undefined);
    return verdict;
  }

  private decide(trace: number, urgency: Urgency): Verdict {
    const { reader, rules, buffer, clock } = this.parts;
    const target = rules.target(rules.targetNameOf(reader));
    const rating = urgency === 'stress' ? this.parts.stressRating() : rules.rate(target, reader);
    const drawn = draw(reader, rating.oneIn);
    const verdict: Verdict = {
      draw: drawn,
      rating,
      target: target.name,
      sendReason: sendReasonOf(urgency, reader.root >= 0),
      decidedAt: Math.floor(clock.now()),
      waitedMs: buffer.ageMs(trace),
      records: reader.records,
      counts: drawn || this.decoration.DryRun ? reader.counts : undefined,
    };
    target.record(reader, rating, drawn !== undefined);
    this.count(verdict);
    for (const listener of this.parts.onVerdict) listener(verdict);
    return verdict;
  }

  private count({ draw: drawn, rating, sendReason, waitedMs }: Verdict): void {
    const { tally, reader } = this.parts;
    const leaves = drawn !== undefined || this.decoration.DryRun;
    tally.traces[leaves ? 'kept' : 'dropped']++;
    tally.traces[reader.root >= 0 ? 'withRoot' : 'withoutRoot']++;
    if (leaves) tally.keptBySendReason[sendReason]++;
    if (sendReason === 'stress') tally.items[drawn ? 'keptUnderStress' : 'droppedUnderStress'] += reader.size;
    tally.waitedMs.observe(waitedMs);
    tally.traceSize.observe(reader.size);
    if (Number.isFinite(rating.oneIn)) tally.rate.observe(rating.oneIn);
    if (drawn) tally.keptRate.observe(rating.oneIn);
  }

  private follow(verdict: Verdict): void {
    const { reader, tally } = this.parts;
    tally.items.late += reader.size;
    if (verdict.draw) tally.items.lateKept += reader.size;
    tally.records.late += reader.records;
    if (verdict === OLD_DROP) return;
    tally.noteLate(verdict.sendReason, reader.arrivedAt - verdict.decidedAt, reader.records, reader.root >= 0);
    verdict.records += reader.records;
    if (!verdict.counts) return;
    verdict.counts.spans += reader.counts.spans;
    verdict.counts.spanEvents += reader.counts.spanEvents;
    verdict.counts.links += reader.counts.links;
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

function sendReasonOf(urgency: Urgency, hasRoot: boolean): SendReason {
  if (urgency === 'stress') return 'stress';
  if (urgency === 'memory') return 'ejected_memsize';
  return hasRoot ? 'got_root' : urgency === 'limit' ? 'span_limit' : 'expired';
}

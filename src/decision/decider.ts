import type { Clock } from '../base/clock.js';
import { type Log, messageOf } from '../base/log.js';
import type { TraceBuffer, Urgency } from '../buffer/trace-buffer.js';
import type { TraceReader } from '../formats/trace-reader.js';
import type { Ruleset } from '../samplers/ruleset.js';
import type { Rating } from '../samplers/sampler.js';
import { draw } from './draw.js';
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
  onSettled(id: Int32Array, at: number, verdict: Verdict | undefined): void;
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
    const { buffer, reader, tally, log } = this.parts;
    let verdict: Verdict | undefined;
    try {
      verdict = this.release(trace);
    } catch (error) {
      // A crash would bring the same trace back from the journal, and take every other with it again.
      tally.records.unreadable += buffer.recordCount(trace);
      log.error({ spans: buffer.recordCount(trace), detail: messageOf(error) }, 'a trace cannot be read, and is lost');
    }
    this.parts.onSettled(buffer.ids, trace, verdict);
    buffer.remove(trace);
    return reader.size;
  }

  private release(trace: number): Verdict | undefined {
    const { buffer, reader, verdicts, clock } = this.parts;
    const urgency = buffer.urgencyOf(trace);
    const hash = buffer.hashOf(trace);
    buffer.read(trace, reader.reset(buffer.ids, trace));
    reader.arrivedAt = Math.floor(clock.now()) - buffer.ageMs(trace);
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
    if (reader.items[0].kind !== 'metrics') tally.records[leaves ? 'kept' : 'sampledOut'] += reader.records;
    if (!leaves) tally.items.dropped += reader.size;

    for (const outlet of outlets) {
      if (outlet.wants === 'kept' ? !leaves : outlet.wants === 'dropped' && isKept) continue;
      const stamper = new Stamper(reader, verdict, isLate, this.decoration, outlet.wants === 'kept');
      for (let position = 0; position < reader.size; position++) {
        const item = reader.items[position];
        if (item.record === item) outlet.add(reader, position, item, stamper.stamp(item));
      }
    }
  }
}

function sendReasonOf(urgency: Urgency, hasRoot: boolean): SendReason {
  if (urgency === 'stress') return 'stress';
  if (urgency === 'memory') return 'ejected_memsize';
  return hasRoot ? 'got_root' : urgency === 'limit' ? 'span_limit' : 'expired';
}

import type { Clock } from '../base/clock.js';
import type { TraceView } from '../fields/trace-view.js';
import type { Ruleset } from '../samplers/ruleset.js';
import type { Urgency } from './docket.js';
import { draw } from './draw.js';
import type { StressRelief } from './stress.js';
import type { JudgeTally } from './tally.js';
import { OLD_DROP, type SendReason, type Verdict } from './verdicts.js';

/** Reaches the verdict on one trace, and counts it. */
export class Decider {
  isDryRun = false;
  /** Told of each new verdict, while the view has its trace. */
  readonly listeners: ((verdict: Verdict, trace: TraceView) => void)[] = [];

  constructor(
    private readonly clock: Clock,
    private readonly rules: Ruleset,
    private readonly stress: StressRelief,
    private readonly tally: JudgeTally,
  ) {}

  /** With `wantsReasons`, some holder stamps the trace even if it is dropped. */
  decide(trace: TraceView, urgency: Urgency, waitedMs: number, wantsReasons: boolean): Verdict {
    const { rules } = this;
    const target = rules.target(rules.targetNameOf(trace));
    const rating = urgency === 'stress' ? this.stress.rating : rules.rate(target, trace);
    const drawn = draw(trace, rating.oneIn);
    const verdict: Verdict = {
      draw: drawn,
      rating,
      target: target.name,
      sendReason: sendReasonOf(urgency, trace.root >= 0),
      decidedAt: Math.floor(this.clock.now()),
      waitedMs,
      records: trace.records,
      counts: drawn || wantsReasons ? trace.counts : undefined,
    };
    target.record(trace, rating, drawn !== undefined);
    this.count(verdict, trace);
    for (const listener of this.listeners) listener(verdict, trace);
    return verdict;
  }

  /** Whether the trace would leave if it were decided now. Samplers are left as they are. */
  wouldKeep(trace: TraceView): boolean {
    const { rules } = this;
    return (
      this.isDryRun || draw(trace, rules.preview(rules.target(rules.targetNameOf(trace)), trace).oneIn) !== undefined
    );
  }

  /** Adds late records, of which the first came at `arrivedAt`, to their trace's verdict. */
  follow(verdict: Verdict, late: TraceView, arrivedAt: number): void {
    const { tally } = this;
    tally.items.late += late.size;
    if (verdict.draw) tally.items.lateKept += late.size;
    if (verdict.draw && verdict.sendReason !== 'stress')
      this.rules.noteLate(verdict.target, verdict.rating, late.records);
    tally.lateRecords += late.records;
    if (verdict === OLD_DROP) return;
    tally.noteLate(verdict.sendReason, arrivedAt - verdict.decidedAt, late.records, late.root >= 0);
    verdict.records += late.records;
    if (!verdict.counts) return;
    const [before, more] = [verdict.counts, late.counts];
    verdict.counts = {
      spans: before.spans + more.spans,
      spanEvents: before.spanEvents + more.spanEvents,
      links: before.links + more.links,
    };
  }

  private count({ draw: drawn, rating, sendReason, waitedMs }: Verdict, { root, size }: TraceView): void {
    const { tally } = this;
    const leaves = drawn !== undefined || this.isDryRun;
    tally.traces[leaves ? 'kept' : 'dropped']++;
    tally.traces[root >= 0 ? 'withRoot' : 'withoutRoot']++;
    if (leaves) tally.keptBySendReason[sendReason]++;
    if (sendReason === 'stress') tally.items[drawn ? 'keptUnderStress' : 'droppedUnderStress'] += size;
    tally.waitedMs.observe(waitedMs);
    tally.traceSize.observe(size);
    if (Number.isFinite(rating.oneIn)) tally.rate.observe(rating.oneIn);
    if (drawn) tally.keptRate.observe(rating.oneIn);
  }
}

function sendReasonOf(urgency: Urgency, hasRoot: boolean): SendReason {
  if (urgency === 'stress') return 'stress';
  if (urgency === 'memory') return 'ejected_memsize';
  return hasRoot ? 'got_root' : urgency === 'limit' ? 'span_limit' : 'expired';
}

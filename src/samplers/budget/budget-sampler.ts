import type { SamplerSettings } from '../../config/rules-schema.js';
import type { TraceView } from '../../fields/trace-view.js';
import { KeyWatch } from '../keyed/key-watch.js';
import { TraceKey } from '../keyed/trace-key.js';
import { type Goal, HORIZON_SECONDS, Pacer } from '../shared/pacer.js';
import {
  type Rating,
  type Sampler,
  type SamplerContext,
  type SamplerReport,
  throughputGoal,
} from '../shared/sampler.js';
import { History } from './history.js';
import { CLASSES, classOf, Plan, STRATA } from './plan.js';

const REASONS = CLASSES.map(({ name }) => `budget:${name}`);

/** Holds a volume or an average rate, and spends it on what is rare. */
export class BudgetSampler implements Sampler {
  private readonly key: TraceKey;
  private readonly watch: KeyWatch;
  private readonly history: History;
  private readonly pacer: Pacer;
  private readonly plan = new Plan();

  constructor(
    private readonly settings: SamplerSettings<'BudgetSampler'>,
    private readonly context: SamplerContext,
  ) {
    this.key = new TraceKey(settings.FieldList, false, context.columns);
    this.watch = new KeyWatch(this.key, context.clock.now());
    this.history = new History(context.columns);
    this.pacer = new Pacer(STRATA, context.clock.now());
  }

  rate(trace: TraceView): Rating {
    const { context, pacer, plan } = this;
    const now = context.clock.now();
    const key = this.key.of(trace);
    this.watch.note(trace, key, now);
    const stratum = this.history.place(trace, key, now, true);
    const allowance = pacer.offer(stratum, trace.records, now, this.goal);
    if (allowance !== undefined) plan.fit(pacer.offered, pacer.total, allowance);
    const rating = this.ratingOf(stratum, key);
    // The draw has a say only in later traces' rates, so weighted totals stay unbiased.
    if (context.wins(trace, rating.oneIn)) pacer.spend(trace.records);
    return rating;
  }

  preview(trace: TraceView): Rating {
    const key = this.key.of(trace);
    return this.ratingOf(this.history.place(trace, key, this.context.clock.now(), false), key);
  }

  report(): SamplerReport {
    const now = this.context.clock.now();
    const busy = this.history
      .busyKeys(now)
      .map(({ key, spans, stratum }) => ({ key, items: spans, rate: this.plan.oneIn(stratum) }));
    return { goal: this.goal(), intervalMs: HORIZON_SECONDS * 1000, keys: this.watch.report(busy, now) };
  }

  private ratingOf(stratum: number, key: string): Rating {
    return { oneIn: this.plan.oneIn(stratum), reason: REASONS[classOf(stratum)], key };
  }

  private readonly goal = (): Goal => {
    const { GoalThroughputPerSec, GoalSampleRate = 1, UseClusterSize } = this.settings;
    return GoalThroughputPerSec === undefined
      ? { rate: GoalSampleRate }
      : { perSecond: throughputGoal({ GoalThroughputPerSec, UseClusterSize }, this.context) };
  };
}

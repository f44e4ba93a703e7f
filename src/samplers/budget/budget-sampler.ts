import type { SamplerSettings } from '../../config/rules-schema.js';
import type { TraceView } from '../../fields/trace-view.js';
import { KeyWatch } from '../keyed/key-watch.js';
import { TraceKey } from '../keyed/trace-key.js';
import { type Goal, Pacer } from '../shared/pacer.js';
import {
  type Rating,
  type Sampler,
  type SamplerContext,
  type SamplerReport,
  throughputGoal,
} from '../shared/sampler.js';
import { History, type Placing, type SavedHistory } from './history.js';
import { CLASSES, Plan, STRATA, stratumOf } from './plan.js';
import { Traits } from './traits.js';

const REASONS = CLASSES.map(({ name }) => `budget:${name}`);
/** History lasts for the longer of a minute and so many horizons, so that thin traffic has as much of it. */
const MEMORY_SECONDS = 60;
const MEMORY_HORIZONS = 10;
const SAVED_VERSION = 1;

interface Saved {
  readonly version: number;
  readonly history: SavedHistory;
  readonly pacer: readonly number[];
}

/** Holds a volume or an average rate, and spends it on what is rare. */
export class BudgetSampler implements Sampler {
  private readonly key: TraceKey;
  private readonly watch: KeyWatch;
  private readonly traits: Traits;
  private readonly history = new History();
  private readonly pacer = new Pacer(STRATA);
  private readonly plan = new Plan();
  private agedAt: number;

  constructor(
    private readonly settings: SamplerSettings<'BudgetSampler'>,
    private readonly context: SamplerContext,
  ) {
    this.key = new TraceKey(settings.FieldList, false, context.columns);
    this.watch = new KeyWatch(this.key, context.clock.now());
    this.traits = new Traits(context.columns);
    this.agedAt = context.clock.now();
  }

  rate(trace: TraceView): Rating {
    const { context, pacer, plan, history } = this;
    const now = context.clock.now();
    const key = this.key.of(trace);
    this.watch.note(trace, key, now);
    const placing = history.place(this.traits.read(trace), key, trace.records, true);
    const stratum = stratumOf(placing.traceClass, placing.commonness);
    const allowance = pacer.offer(stratum, trace.records, now, this.goal);
    if (allowance) {
      plan.fit(pacer.offered, pacer.total, allowance);
      history.age((now - this.agedAt) / 1000 / Math.max(MEMORY_SECONDS, MEMORY_HORIZONS * pacer.horizonSeconds));
      this.agedAt = now;
    }
    const oneIn = plan.oneIn(stratum);
    // The draw has a say only in later traces' rates, so weighted totals stay unbiased.
    if (context.wins(trace, oneIn)) pacer.spend(trace.records);
    return { oneIn, reason: this.reasonOf(trace, placing), key };
  }

  preview(trace: TraceView): Rating {
    const key = this.key.of(trace);
    const placing = this.history.place(this.traits.read(trace), key, trace.records, false);
    const oneIn = this.plan.oneIn(stratumOf(placing.traceClass, placing.commonness));
    return { oneIn, reason: this.reasonOf(trace, placing), key };
  }

  noteLate(spans: number): void {
    this.pacer.spendLate(spans);
  }

  report(): SamplerReport {
    const { history, plan, pacer, watch, context } = this;
    const busy = history
      .busyKeys()
      .map(({ key, spans, stratum }) => ({ key, items: spans, rate: plan.oneIn(stratum) }));
    return {
      goal: this.goal(),
      intervalMs: pacer.horizonSeconds * 1000,
      keys: watch.report(busy, context.clock.now()),
    };
  }

  save(): Saved {
    return { version: SAVED_VERSION, history: this.history.save(), pacer: this.pacer.save() };
  }

  restore({ version, history, pacer }: Saved): void {
    if (version !== SAVED_VERSION) return;
    this.history.restore(history);
    this.pacer.restore(pacer);
  }

  private reasonOf(trace: TraceView, { traceClass, operation }: Placing): string {
    const name = operation < 0 ? undefined : this.traits.nameOf(trace, operation);
    return name === undefined ? REASONS[traceClass] : `${REASONS[traceClass]}:${name}`;
  }

  private readonly goal = (): Goal => {
    const { GoalThroughputPerSec, GoalSampleRate = 1, UseClusterSize } = this.settings;
    return GoalThroughputPerSec === undefined
      ? { rate: GoalSampleRate }
      : { perSecond: throughputGoal({ GoalThroughputPerSec, UseClusterSize }, this.context) };
  };
}

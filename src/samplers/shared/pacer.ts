/** Spans a second for this process, or one span in so many. */
export type Goal = { readonly perSecond: number } | { readonly rate: number };

/** The horizon is how far back the picture of the traffic reaches, and how soon a debt is paid off: the longer of these. */
const HORIZON_SECONDS = 2;
const HORIZON_KEPT_TRACES = 30;
const PLAN_EVERY_MS = 100;
/** A plan is also made anew once so much of a horizon has been offered, or kept, since the last. */
const PLAN_AFTER_GROWTH = 0.05;
const PLAN_AFTER_SPENDING = 0.1;
/** In horizons. Credit is short, so that a quiet hour does not pay for a flood. */
const MAX_CREDIT = 1;
const MAX_DEBT = 5;
const LEAST_ALLOWANCE = 0.1;

/** Shares of the spans that are offered. Both may be above 1. */
export interface Allowance {
  /** What the goal allows, and what to aim at for now, given what has been kept. */
  readonly steady: number;
  readonly now: number;
}

/** Follows how much traffic of each kind there is, and how far what was really kept is from a goal. */
export class Pacer {
  /** Spans of each kind, and of all. Like the sums below, they fade over the horizon. */
  readonly offered: Float64Array;
  total = 0;
  horizonSeconds = HORIZON_SECONDS;
  private traces = 0;
  private seconds = 0;
  private kept = 0;
  private keptLate = 0;
  private readonly sincePlan = { offered: 0, kept: 0, keptLate: 0 };
  /** In spans. */
  private horizon = 0;
  private debt = 0;
  private plannedAt: number | undefined;

  constructor(kinds: number) {
    this.offered = new Float64Array(kinds);
  }

  /** Counts a trace. Returns an allowance if it is time for a new plan. */
  offer(kind: number, spans: number, now: number, goal: () => Goal): Allowance | undefined {
    const elapsedMs = now - (this.plannedAt ?? now);
    const isDue =
      this.plannedAt === undefined ||
      elapsedMs >= PLAN_EVERY_MS ||
      this.sincePlan.offered >= PLAN_AFTER_GROWTH * this.total ||
      this.sincePlan.kept >= PLAN_AFTER_SPENDING * this.horizon;
    this.offered[kind] += spans;
    this.total += spans;
    this.traces++;
    this.sincePlan.offered += spans;
    if (!isDue) return undefined;
    this.plannedAt = now;
    return this.settle(goal(), elapsedMs / 1000);
  }

  spend(spans: number): void {
    this.sincePlan.kept += spans;
  }

  /** For spans that follow an earlier verdict. */
  spendLate(spans: number): void {
    this.sincePlan.keptLate += spans;
  }

  save(): number[] {
    return [this.debt, this.total, this.traces, this.seconds, this.kept, this.keptLate, ...this.offered];
  }

  restore(saved: readonly number[]): void {
    [this.debt, this.total, this.traces, this.seconds, this.kept, this.keptLate] = saved;
    this.offered.set(saved.slice(-this.offered.length));
  }

  private settle(goal: Goal, elapsed: number): Allowance {
    const { sincePlan } = this;
    const isRate = 'rate' in goal;
    // Late spans are kept at their trace's rate, so they do not change the share that is kept.
    const keptLate = isRate ? 0 : sincePlan.keptLate;
    const spent = sincePlan.kept + keptLate;
    const earned = isRate ? sincePlan.offered / goal.rate : goal.perSecond * elapsed;
    this.seconds += elapsed;
    this.kept += sincePlan.kept;
    this.keptLate += keptLate;
    const traceSpans = this.total / this.traces;
    const seconds = Math.max(this.seconds, PLAN_EVERY_MS / 1000);
    const perSecond = isRate ? this.total / seconds / goal.rate : goal.perSecond;
    const horizon = Math.max(perSecond * HORIZON_SECONDS, HORIZON_KEPT_TRACES * traceSpans);
    const onTime = (this.kept + traceSpans) / (this.kept + traceSpans + this.keptLate);
    const steady = (onTime * perSecond * seconds) / this.total;
    this.horizon = horizon;
    this.horizonSeconds = horizon / perSecond;
    this.debt = Math.min(MAX_DEBT * horizon, Math.max(-MAX_CREDIT * horizon, this.debt + spent - earned));
    // In a jump, what the old rates would keep ages the picture faster than time does.
    this.fade(Math.exp(-Math.max(earned, Math.min(1, steady) * sincePlan.offered) / horizon));
    sincePlan.offered = sincePlan.kept = sincePlan.keptLate = 0;
    return { steady, now: steady * Math.max(LEAST_ALLOWANCE, 1 - this.debt / horizon) };
  }

  private fade(share: number): void {
    // Something must be left of the trace in hand, after however long a silence.
    const factor = Math.max(share, 1e-3);
    for (let kind = 0; kind < this.offered.length; kind++) this.offered[kind] *= factor;
    this.total *= factor;
    this.traces *= factor;
    this.seconds *= factor;
    this.kept *= factor;
    this.keptLate *= factor;
  }
}

/** Spans a second for this process, or one span in so many. */
export type Goal = { readonly perSecond: number } | { readonly rate: number };

/** How far back the picture of the traffic reaches, and how soon a debt is paid off. */
export const HORIZON_SECONDS = 2;
const PLAN_EVERY_MS = 100;
const PLAN_AFTER_GROWTH = 0.1;
/** A small goal spreads its debt over this many traces at least, or one kept trace would swing it. */
const HORIZON_TRACES = 10;
/** In horizons. Credit is short, so that a quiet hour does not pay for a flood. */
const MAX_CREDIT = 1;
const MAX_DEBT = 5;
const LEAST_ALLOWANCE = 0.1;

/** Follows how much traffic of each kind there is, and how far what was really kept is from a goal. */
export class Pacer {
  /** Spans a second of each kind, as moving averages. */
  readonly offered: Float64Array;
  total = 0;
  private traces = 0;
  private sincePlan = 0;
  private debt = 0;
  private plannedAt: number;

  constructor(kinds: number, now: number) {
    this.offered = new Float64Array(kinds);
    this.plannedAt = now;
  }

  /** Ages the averages, if that is due, and counts a trace. Returns the spans a second to aim at, if it is time for a new plan. */
  offer(kind: number, spans: number, now: number, goal: () => Goal): number | undefined {
    const isDue = now - this.plannedAt >= PLAN_EVERY_MS || this.sincePlan >= PLAN_AFTER_GROWTH * this.total;
    const seconds = (now - this.plannedAt) / 1000;
    if (isDue) this.age(Math.exp(-seconds / HORIZON_SECONDS));
    const added = spans / HORIZON_SECONDS;
    this.offered[kind] += added;
    this.total += added;
    this.sincePlan += added;
    this.traces += 1 / HORIZON_SECONDS;
    if (!isDue) return undefined;
    const allowance = this.settle(goal(), seconds);
    this.plannedAt = now;
    this.sincePlan = 0;
    return allowance;
  }

  spend(spans: number): void {
    this.debt += spans;
  }

  private age(factor: number): void {
    for (let kind = 0; kind < this.offered.length; kind++) this.offered[kind] *= factor;
    this.total *= factor;
    this.traces *= factor;
  }

  private settle(goal: Goal, seconds: number): number {
    const perSecond = 'rate' in goal ? this.total / goal.rate : goal.perSecond;
    const earned = 'rate' in goal ? (this.sincePlan * HORIZON_SECONDS) / goal.rate : perSecond * seconds;
    const horizon = Math.max(perSecond * HORIZON_SECONDS, (HORIZON_TRACES * this.total) / this.traces);
    this.debt = Math.min(MAX_DEBT * horizon, Math.max(-MAX_CREDIT * horizon, this.debt - earned));
    return perSecond * Math.max(LEAST_ALLOWANCE, 1 - this.debt / horizon);
  }
}

import type { Allowance } from '../shared/pacer.js';

/** Why a trace may deserve more than the baseline, and the share of the budget that each reason can always claim. */
export const CLASSES = [
  { name: 'error', share: 0.2 },
  { name: 'slow', share: 0.1 },
  { name: 'new shape', share: 0.08 },
  { name: 'new key', share: 0.05 },
  { name: 'usual', share: 0.08 },
] as const;
export const [ERROR, SLOW, NEW_SHAPE, NEW_KEY, USUAL] = CLASSES.keys();

/** Spread over all traces alike, whatever the debt. It bounds every weight, and with it the error of a weighted total. */
const BASELINE_SHARE = 1 / 3;
const STEPS = 84;
const LEAST_COMMONNESS = 2 ** -12;
/** Above 1, so that a feature which is twice as common gets less of the budget, and not the same. */
const STEEPNESS = 1.5;
/** By step, each of which is √2 times as common as the one before. */
const COMMONNESS = Float64Array.from(
  { length: STEPS },
  (_, step) => (LEAST_COMMONNESS * Math.SQRT2 ** step) ** STEEPNESS,
);

export const STRATA = CLASSES.length * STEPS;

/** `commonness` is about how many spans like this trace's have been seen of late. */
export function stratumOf(traceClass: number, commonness: number): number {
  const step = Math.round(2 * Math.log2(commonness / LEAST_COMMONNESS));
  return traceClass * STEPS + Math.max(0, Math.min(STEPS - 1, step));
}

/** A probability for each stratum: the baseline, and on top of it a chance that falls as commonness grows. */
export class Plan {
  private baseline = 1;
  /** For each class, the commonness up to which traces are kept whole. */
  private readonly levels = CLASSES.map(() => 0);

  /** Whole numbers, because some backends take no other weights. */
  oneIn(stratum: number): number {
    const extra = Math.min(1, this.levels[Math.floor(stratum / STEPS)] / COMMONNESS[stratum % STEPS]);
    const oneIn = Math.round(1 / (this.baseline + (1 - this.baseline) * extra));
    return Math.max(1, Math.min(oneIn, Math.floor(1 / this.baseline)));
  }

  /** `offered` is by stratum, and adds up to `total`. */
  fit(offered: Float64Array, total: number, { steady, now }: Allowance): void {
    this.baseline = now >= 1 ? 1 : Math.min(1, BASELINE_SHARE * steady);
    if (this.baseline === 1) return;
    const budget = (total * Math.max(0, now - this.baseline)) / (1 - this.baseline);
    const used = CLASSES.map((_, traceClass) => stepsInUse(offered, traceClass));
    const keptAt = (level: number, traceClass: number) =>
      used[traceClass].reduce(
        (spans, step) => spans + offered[traceClass * STEPS + step] * Math.min(1, level / COMMONNESS[step]),
        0,
      );
    const own = CLASSES.map(({ share }, traceClass) =>
      levelFor((budget * share) / (1 - BASELINE_SHARE), (level) => keptAt(level, traceClass)),
    );
    const shared = levelFor(budget, (level) =>
      own.reduce((spans, least, traceClass) => spans + keptAt(Math.max(level, least), traceClass), 0),
    );
    for (const [traceClass, least] of own.entries()) this.levels[traceClass] = Math.max(shared, least);
  }
}

function stepsInUse(offered: Float64Array, traceClass: number): number[] {
  const steps: number[] = [];
  for (let step = 0; step < STEPS; step++) if (offered[traceClass * STEPS + step] > 1e-3) steps.push(step);
  return steps;
}

/** The highest level that keeps no more than `budget`, to within a percent. */
function levelFor(budget: number, keptAt: (level: number) => number): number {
  let [low, high] = [COMMONNESS[0] * 1e-6, COMMONNESS[STEPS - 1]];
  while (high > 1.01 * low) {
    const middle = Math.sqrt(low * high);
    if (keptAt(middle) <= budget) low = middle;
    else high = middle;
  }
  return low;
}

import { sum } from '../../base/numbers.js';

/** Why a trace may deserve more than the baseline, and how much of the budget that can claim when there is not enough for all. */
export const CLASSES = [
  { name: 'error', share: 0.2 },
  { name: 'slow', share: 0.15 },
  { name: 'new shape', share: 0.15 },
  { name: 'new key', share: 0.1 },
  { name: 'usual', share: 0 },
] as const;
export const [ERROR, SLOW, NEW_SHAPE, NEW_KEY, USUAL] = CLASSES.keys();

/** Spread over all traces alike. It bounds every weight, and with it the error of a weighted total. */
const BASELINE_SHARE = 0.25;
const STEPS = 64;
/** Each step is this many times as common as the one before. */
const COMMONNESS = Float64Array.from({ length: STEPS }, (_, step) => Math.SQRT2 ** step);

export const STRATA = CLASSES.length * STEPS;

/** `commonness` is at least 1: how much of its like a trace's class has seen lately. */
export function stratumOf(traceClass: number, commonness: number): number {
  return traceClass * STEPS + Math.min(STEPS - 1, Math.round(2 * Math.log2(commonness)));
}

export function classOf(stratum: number): number {
  return Math.floor(stratum / STEPS);
}

/** A probability for each stratum: the baseline, and on top of it a chance that falls as commonness grows. */
export class Plan {
  private baseline = 1;
  /** For each class, the commonness up to which traces are kept whole. */
  private readonly levels = CLASSES.map(() => 0);

  /** Whole numbers, because some backends take no other weights. */
  oneIn(stratum: number): number {
    const extra = Math.min(1, this.levels[classOf(stratum)] / COMMONNESS[stratum % STEPS]);
    return Math.round(1 / (this.baseline + (1 - this.baseline) * extra));
  }

  /** `offered` is by stratum. It and `allowance` are in spans a second. */
  fit(offered: Float64Array, total: number, allowance: number): void {
    this.baseline = allowance >= total ? 1 : (BASELINE_SHARE * allowance) / total;
    if (this.baseline === 1) return;
    const volumes = CLASSES.map((_, traceClass) => offered.subarray(traceClass * STEPS, (traceClass + 1) * STEPS));
    const demands = volumes.map((steps) => (1 - this.baseline) * sum(steps));
    const grants = CLASSES.map(({ share }, traceClass) => Math.min(demands[traceClass], share * allowance));
    const left = () => (1 - BASELINE_SHARE) * allowance - sum(grants);
    grants[USUAL] = Math.min(demands[USUAL], left());
    const spareShare = left() / (sum(demands) - sum(grants));
    for (const [traceClass, demand] of demands.entries()) {
      const grant = grants[traceClass] + spareShare * (demand - grants[traceClass]);
      this.levels[traceClass] =
        grant >= demand ? Number.POSITIVE_INFINITY : levelFor(volumes[traceClass], grant / (1 - this.baseline));
    }
  }
}

/** Water-filling: the level at which the rare steps kept whole and the common ones thinned add up to `grant`. */
function levelFor(volumes: Float64Array, grant: number): number {
  let whole = sum(volumes);
  let thinnedPerLevel = 0;
  for (let step = STEPS - 1; step >= 0; step--) {
    if (volumes[step] === 0) continue;
    if (whole + thinnedPerLevel * COMMONNESS[step] <= grant) break;
    whole -= volumes[step];
    thinnedPerLevel += volumes[step] / COMMONNESS[step];
  }
  return thinnedPerLevel > 0 ? Math.max(0, grant - whole) / thinnedPerLevel : Number.POSITIVE_INFINITY;
}

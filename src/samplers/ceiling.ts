import type { TraceView } from '../fields/trace-view.js';
import { Pacer } from './shared/pacer.js';
import type { Rating, SamplerContext } from './shared/sampler.js';

const [SAMPLED, KEPT_WHOLE] = [0, 1];
/** Left to the sampled traffic however much the other rules want, so that every trace keeps a chance. */
const BASELINE_SHARE = 0.05;

/** `MaxThroughputPerSec`: raises the rates of all rules until what they keep fits, those that keep everything last. */
export class Ceiling {
  private readonly pacer = new Pacer(2);
  private readonly factors = [1, 1];
  private readonly goal = () => ({ perSecond: this.perSecond / this.context.nodes() / this.context.workers() });

  constructor(
    readonly perSecond: number,
    private readonly context: SamplerContext,
  ) {}

  apply(rating: Rating, trace: TraceView): Rating {
    if (rating.oneIn === Number.POSITIVE_INFINITY) return rating;
    const { pacer, context } = this;
    const allowance = pacer.offer(kindOf(rating), trace.records / rating.oneIn, context.clock.now(), this.goal);
    if (allowance) this.plan(allowance.now * pacer.total);
    const raised = this.preview(rating);
    if (context.wins(trace, raised.oneIn)) pacer.spend(trace.records);
    return raised;
  }

  preview(rating: Rating): Rating {
    const factor = this.factors[kindOf(rating)];
    const oneIn = factor > 1 ? Math.round(rating.oneIn * factor) : rating.oneIn;
    return oneIn > rating.oneIn ? { ...rating, oneIn, reason: `${rating.reason}:ceiling` } : rating;
  }

  noteLate(spans: number): void {
    this.pacer.spendLate(spans);
  }

  private plan(allowance: number): void {
    const [sampled, whole] = this.pacer.offered;
    const forSampled = Math.max(BASELINE_SHARE * allowance, allowance - whole);
    this.factors[SAMPLED] = sampled / forSampled;
    const wholeFits = whole <= (1 - BASELINE_SHARE) * allowance;
    this.factors[KEPT_WHOLE] = wholeFits ? 1 : whole / (allowance - Math.min(sampled, forSampled));
  }
}

/** A dynamic sampler, which gives a key, does not mean to keep everything even where its rate is 1. */
function kindOf({ oneIn, key }: Rating): number {
  return oneIn === 1 && key === undefined ? KEPT_WHOLE : SAMPLED;
}

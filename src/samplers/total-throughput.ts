import type { SamplerSettings } from '../config/rules-schema.js';
import { allocateEvenly, type ByKey } from './keyed/allocate.js';
import { KeyedSampler } from './keyed/keyed-sampler.js';
import { type SamplerContext, throughputGoal } from './shared/sampler.js';

/** Aims at a number of items a second, shared evenly among the keys of the last interval. */
export class TotalThroughputSampler extends KeyedSampler {
  constructor(
    private readonly settings: SamplerSettings<'TotalThroughputSampler'>,
    context: SamplerContext,
  ) {
    super('totalthroughput', settings, settings.ClearFrequency, 1, context);
  }

  protected rebuild(counts: ByKey, idle: number): void {
    this.rates = idle > 0 ? new Map() : allocateEvenly(counts, this.goalFor(0));
  }

  protected get goal() {
    return { perSecond: throughputGoal(this.settings, this.context) };
  }
}

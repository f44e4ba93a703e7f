import type { SamplerSettings } from '../config/rules-schema.js';
import { EmaSampler } from './keyed/ema-sampler.js';
import { type SamplerContext, throughputGoal } from './shared/sampler.js';

/** Aims at a number of items a second, from moving averages. */
export class EmaThroughputSampler extends EmaSampler {
  constructor(
    private readonly settings: SamplerSettings<'EMAThroughputSampler'>,
    context: SamplerContext,
  ) {
    super('emathroughput', settings, settings.InitialSampleRate, context);
  }

  protected get goal() {
    return { perSecond: throughputGoal(this.settings, this.context) };
  }
}

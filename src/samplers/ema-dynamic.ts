import type { SamplerSettings } from '../config/rules-schema.js';
import { EmaSampler } from './keyed/ema-sampler.js';
import type { SamplerContext } from './shared/sampler.js';

/** Aims at an average rate, from moving averages. */
export class EmaDynamicSampler extends EmaSampler {
  constructor(
    private readonly settings: SamplerSettings<'EMADynamicSampler'>,
    context: SamplerContext,
  ) {
    super('emadynamic', settings, settings.GoalSampleRate, context);
  }

  protected get goal() {
    return { rate: this.settings.GoalSampleRate };
  }
}

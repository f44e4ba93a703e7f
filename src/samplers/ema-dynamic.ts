import type { SamplerSettings } from '../config/rules-schema.js';
import { EmaSampler } from './keyed/ema-sampler.js';
import type { SamplerContext } from './sampler.js';

/** Aims at an average rate, from moving averages. */
export class EmaDynamicSampler extends EmaSampler {
  constructor(
    private readonly settings: SamplerSettings<'EMADynamicSampler'>,
    context: SamplerContext,
  ) {
    super('emadynamic', settings, settings.GoalSampleRate, context);
  }

  protected goalFor(items: number): number {
    return Math.max(1, items) / this.settings.GoalSampleRate;
  }
}

import type { SamplerSettings } from '../config/rules-schema.js';
import type { Sampler } from './shared/sampler.js';

/** One rate for every trace. The draw makes it deterministic, as it does for every sampler. */
export function deterministicSampler({ SampleRate }: SamplerSettings<'DeterministicSampler'>): Sampler {
  const rating = { oneIn: SampleRate, reason: SampleRate === 1 ? 'deterministic/always' : 'deterministic/chance' };
  return { rate: () => rating };
}

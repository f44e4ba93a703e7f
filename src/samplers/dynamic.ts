import { sum } from '../base/numbers.js';
import type { SamplerSettings } from '../config/rules-schema.js';
import { allocateByLog, type ByKey } from './keyed/allocate.js';
import { KeyedSampler } from './keyed/keyed-sampler.js';
import type { SamplerContext } from './shared/sampler.js';

/** Aims at an average rate, from the counts of the last interval alone. */
export class DynamicSampler extends KeyedSampler {
  constructor(
    private readonly settings: SamplerSettings<'DynamicSampler'>,
    context: SamplerContext,
  ) {
    super('dynamic', settings, settings.ClearFrequency, settings.SampleRate, context);
  }

  protected rebuild(counts: ByKey, idle: number): void {
    if (counts.size === 0 && !this.rates) return;
    this.rates = idle > 0 ? new Map() : allocateByLog(counts, this.goalFor(sum(counts.values())));
  }

  protected get goal() {
    return { rate: this.settings.SampleRate };
  }
}

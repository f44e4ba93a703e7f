import type { LeafChoice } from '../config/rules-schema.js';
import { BudgetSampler } from './budget/budget-sampler.js';
import { deterministicSampler } from './deterministic.js';
import { DynamicSampler } from './dynamic.js';
import { EmaDynamicSampler } from './ema-dynamic.js';
import { EmaThroughputSampler } from './ema-throughput.js';
import { PluginSampler } from './plugin.js';
import type { Sampler, SamplerContext } from './shared/sampler.js';
import { TotalThroughputSampler } from './total-throughput.js';
import { WindowedThroughputSampler } from './windowed-throughput.js';

/** Builds the sampler that a target or rule names. Of several, the first in this order counts, as in Refinery. */
export function createSampler(choice: LeafChoice, context: SamplerContext): Sampler {
  if (choice.DeterministicSampler) return deterministicSampler(choice.DeterministicSampler);
  if (choice.DynamicSampler) return new DynamicSampler(choice.DynamicSampler, context);
  if (choice.EMADynamicSampler) return new EmaDynamicSampler(choice.EMADynamicSampler, context);
  if (choice.EMAThroughputSampler) return new EmaThroughputSampler(choice.EMAThroughputSampler, context);
  if (choice.WindowedThroughputSampler) return new WindowedThroughputSampler(choice.WindowedThroughputSampler, context);
  if (choice.TotalThroughputSampler) return new TotalThroughputSampler(choice.TotalThroughputSampler, context);
  if (choice.BudgetSampler) return new BudgetSampler(choice.BudgetSampler, context);
  if (choice.PluginSampler) return new PluginSampler(choice.PluginSampler, context);
  throw new Error('the schema let through a choice without a sampler');
}

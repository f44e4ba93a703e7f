import { Histogram } from '../base/histogram.js';
import { getOrAdd } from '../base/maps.js';
import { chosenSampler, type LeafChoice, type SamplerChoice } from '../config/rules-schema.js';
import type { TraceView } from '../fields/trace-view.js';
import { createSampler } from './create.js';
import { RulesBasedSampler } from './rules-based.js';
import type { Rating, Sampler, SamplerContext } from './shared/sampler.js';

class Amounts {
  traces = 0;
  /** Spans, log records and Honeycomb events. */
  spans = 0;
  /** The same with span events and links, which is what throughput goals count. */
  items = 0;
  bytes = 0;

  add(trace: TraceView): void {
    this.traces++;
    this.spans += trace.records;
    this.items += trace.size;
    this.bytes += trace.bytes;
  }
}

export class RuleTally {
  readonly seen = new Amounts();
  readonly kept = new Amounts();
  readonly rates = new Histogram();
}

const newTally = () => new RuleTally();

/** A sampler with state of its own, and the settings that it was built from. */
export interface Leaf {
  readonly sampler: Sampler;
  readonly choice: LeafChoice;
  readonly fingerprint: string;
}

/** The label of a target's sampler where it has no rules. */
export const WHOLE_TARGET = '';

/** The samplers and counts of one environment, dataset or service. */
export class Target {
  sampler: Sampler;
  /** By rule label. */
  leaves = new Map<string, Leaf>();
  readonly tallies = new Map<string, RuleTally>();

  constructor(
    readonly name: string,
    public choice: SamplerChoice,
    private readonly context: SamplerContext,
  ) {
    this.sampler = this.load(choice);
  }

  /** Takes new rules. A sampler whose rule and settings are unchanged keeps its state. */
  load(choice: SamplerChoice): Sampler {
    const earlier = this.leaves;
    this.leaves = new Map();
    const leaf = (label: string, leafChoice: LeafChoice) => {
      const fingerprint = JSON.stringify(leafChoice);
      const known = earlier.get(label);
      const sampler = known?.fingerprint === fingerprint ? known.sampler : createSampler(leafChoice, this.context);
      this.leaves.set(label, { sampler, choice: leafChoice, fingerprint });
      return sampler;
    };
    const rules = chosenSampler(choice) === 'RulesBasedSampler' ? choice.RulesBasedSampler : undefined;
    this.choice = choice;
    this.sampler = rules ? new RulesBasedSampler(rules, this.context, leaf) : leaf(WHOLE_TARGET, choice);
    return this.sampler;
  }

  record(trace: TraceView, { rule = WHOLE_TARGET, oneIn }: Rating, isKept: boolean): void {
    const tally = getOrAdd(this.tallies, rule, newTally);
    tally.seen.add(trace);
    if (isKept) tally.kept.add(trace);
    if (Number.isFinite(oneIn)) tally.rates.observe(oneIn);
  }
}

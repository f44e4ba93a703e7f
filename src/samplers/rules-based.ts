import { memoized } from '../base/maps.js';
import type { LeafChoice, Rule, RulesSettings } from '../config/rules-schema.js';
import type { TraceView } from '../formats/trace-reader.js';
import { compileConditions } from './rules/conditions.js';
import type { Rating, Sampler, SamplerContext } from './sampler.js';

const NO_MATCH: Rating = { oneIn: 1, reason: 'no rule matched', rule: 'no rule matched' };

/** Gives the sampler under the rule of this label. */
export type Downstream = (label: string, choice: LeafChoice) => Sampler;

/** The first rule that matches sets the rate. */
export class RulesBasedSampler implements Sampler {
  private readonly rules: { matches(trace: TraceView): boolean; action: Sampler }[];

  constructor(settings: RulesSettings, context: SamplerContext, downstream: Downstream) {
    const labels = ruleLabels(settings.Rules);
    this.rules = settings.Rules.map((rule, position) => ({
      matches: compileConditions(rule, settings, context.fields),
      action: actionOf(rule, labels[position], downstream),
    }));
  }

  rate(trace: TraceView): Rating {
    for (const { matches, action } of this.rules) if (matches(trace)) return action.rate(trace);
    return NO_MATCH;
  }
}

/** A distinct name for each rule, to count it under. */
export function ruleLabels(rules: readonly Rule[]): string[] {
  return rules.map(({ Name }, position) =>
    Name && rules.findIndex((other) => other.Name === Name) === position ? Name : `${Name} #${position + 1}`.trim(),
  );
}

function actionOf(
  { Name, Scope, Sampler: choice, Drop, SampleRate }: Rule,
  rule: string,
  downstream: Downstream,
): Sampler {
  const reason = `rules/${Scope}/${Name}`;
  if (!choice) {
    const rating = { oneIn: Drop || !SampleRate ? Number.POSITIVE_INFINITY : SampleRate, reason, rule };
    return { rate: () => rating };
  }
  const sampler = downstream(rule, choice);
  const fullReason = memoized((inner: string) => `${reason}:${inner}`);
  return {
    rate(trace) {
      const { oneIn, reason: inner, key } = sampler.rate(trace);
      return { oneIn, reason: fullReason(inner), key, rule };
    },
  };
}

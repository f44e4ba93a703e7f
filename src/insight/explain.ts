import type { SamplerChoice } from '../config/rules-schema.js';
import { chosenSampler } from '../config/rules-schema.js';
import type { TraceView } from '../fields/trace-view.js';
import { draw } from '../judge/draw.js';
import type { ConditionExplanation } from '../samplers/rules/conditions.js';
import { RulesBasedSampler } from '../samplers/rules-based.js';
import type { Ruleset } from '../samplers/ruleset.js';
import { shownRate } from '../samplers/shared/sampler.js';

export interface Explanation {
  readonly traceID: string;
  readonly target: string;
  readonly sampler: keyof SamplerChoice;
  readonly spans: number;
  readonly hasRoot: boolean;
  readonly kept: boolean;
  /** One in this many; 0 for a rule that drops. */
  readonly rate: number;
  readonly reason: string;
  readonly key: string | undefined;
  readonly rules: {
    name: string;
    scope: string;
    matched: boolean;
    decides: boolean;
    conditions: readonly ConditionExplanation[];
  }[];
}

/** What the rules would make of a trace now. No sampler's state changes, and no target comes into being. */
export function explain(trace: TraceView, rules: Ruleset): Explanation {
  const target = rules.peek(rules.targetNameOf(trace));
  const { sampler } = target;
  const rating = rules.preview(target, trace);
  const { oneIn, reason, key, rule: deciding } = rating;
  return {
    traceID: trace.id,
    target: target.name,
    sampler: chosenSampler(target.choice),
    spans: trace.records,
    hasRoot: trace.root >= 0,
    kept: draw(trace, oneIn) !== undefined,
    rate: shownRate(rating),
    reason,
    key,
    rules: (sampler instanceof RulesBasedSampler ? sampler.rules : []).map(({ label, rule, check }) => {
      const { matched, conditions = [] } = check.explain(trace);
      return { name: label, scope: rule.Scope, matched, decides: label === deciding, conditions };
    }),
  };
}

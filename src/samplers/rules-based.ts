import { memoized } from '../base/maps.js';
import type { LeafChoice, Rule, RulesSettings } from '../config/rules-schema.js';
import type { TraceView } from '../formats/trace-reader.js';
import { type Check, compileConditions } from './rules/conditions.js';
import type { Rating, Sampler, SamplerContext } from './sampler.js';
import { Survey } from './survey.js';

const NO_MATCH: Rating = { oneIn: 1, reason: 'no rule matched', rule: 'no rule matched' };

/** Gives the sampler under the rule of this label. */
export type Downstream = (label: string, choice: LeafChoice) => Sampler;

export interface CompiledRule {
  readonly rule: Rule;
  readonly label: string;
  readonly check: Check;
  readonly action: Required<Pick<Sampler, 'rate' | 'preview'>>;
  /** For advice: whether it has decided a trace and, until then, an earlier rule that took one which it matches. */
  hasDecided: boolean;
  shadowedBy: string | undefined;
}

/** The first rule that matches sets the rate. */
export class RulesBasedSampler implements Sampler {
  readonly rules: CompiledRule[];
  private readonly survey = new Survey();

  constructor(settings: RulesSettings, context: SamplerContext, downstream: Downstream) {
    const labels = ruleLabels(settings.Rules);
    this.rules = settings.Rules.map((rule, position) => ({
      rule,
      label: labels[position],
      check: compileConditions(rule, settings, context.fields),
      action: actionOf(rule, labels[position], downstream),
      hasDecided: false,
      shadowedBy: undefined,
    }));
  }

  rate(trace: TraceView): Rating {
    for (const rule of this.rules) {
      if (!rule.check.holdsFor(trace, 0)) continue;
      rule.hasDecided = true;
      if (this.survey.next() >= 0) this.findShadowed(rule, trace);
      return rule.action.rate(trace);
    }
    return NO_MATCH;
  }

  preview(trace: TraceView): Rating {
    return this.rules.find(({ check }) => check.holdsFor(trace, 0))?.action.preview(trace) ?? NO_MATCH;
  }

  private findShadowed(winner: CompiledRule, trace: TraceView): void {
    for (const later of this.rules.slice(this.rules.indexOf(winner) + 1)) {
      if (!later.hasDecided && later.shadowedBy === undefined && later.check.holdsFor(trace, 0))
        later.shadowedBy = winner.label;
    }
  }
}

/** A distinct name for each rule, to count it under. */
function ruleLabels(rules: readonly Rule[]): string[] {
  return rules.map(({ Name }, position) =>
    Name && rules.findIndex((other) => other.Name === Name) === position ? Name : `${Name} #${position + 1}`.trim(),
  );
}

function actionOf(
  { Name, Scope, Sampler: choice, Drop, SampleRate }: Rule,
  rule: string,
  downstream: Downstream,
): CompiledRule['action'] {
  const reason = `rules/${Scope}/${Name}`;
  if (!choice) {
    const rating = { oneIn: Drop || !SampleRate ? Number.POSITIVE_INFINITY : SampleRate, reason, rule };
    return { rate: () => rating, preview: () => rating };
  }
  const sampler = downstream(rule, choice);
  const fullReason = memoized((inner: string) => `${reason}:${inner}`);
  const underRule = ({ oneIn, reason: inner, key }: Rating) => ({ oneIn, reason: fullReason(inner), key, rule });
  return {
    rate: (trace) => underRule(sampler.rate(trace)),
    preview: (trace) => underRule(sampler.preview?.(trace) ?? sampler.rate(trace)),
  };
}

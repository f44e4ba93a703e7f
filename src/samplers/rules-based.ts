import { memoized } from '../base/maps.js';
import type { LeafChoice, Rule, RulesSettings } from '../config/rules-schema.js';
import type { TraceView } from '../fields/trace-view.js';
import { type Check, compileConditions } from './rules/conditions.js';
import { Limit } from './rules/limit.js';
import type { Rating, Sampler, SamplerContext } from './shared/sampler.js';
import { previewOf } from './shared/sampler.js';
import { Survey } from './shared/survey.js';

const NO_MATCH: Rating = { oneIn: 1, reason: 'no rule matched', rule: 'no rule matched' };

/** Gives the sampler under the rule of this label. */
export type Downstream = (label: string, choice: LeafChoice) => Sampler;

export interface CompiledRule {
  readonly rule: Rule;
  readonly label: string;
  readonly check: Check;
  readonly action: Required<Pick<Sampler, 'rate' | 'preview'>>;
  readonly limit: Limit | undefined;
  /** For advice: whether it has decided a trace and, until then, an earlier rule that took one which it matches. */
  hasDecided: boolean;
  shadowedBy: string | undefined;
}

/** The first rule that matches sets the rate. */
export class RulesBasedSampler implements Sampler {
  readonly rules: CompiledRule[];
  private readonly survey = new Survey();
  private readonly limit: Limit | undefined;

  constructor(
    settings: RulesSettings,
    private readonly context: SamplerContext,
    downstream: Downstream,
  ) {
    this.limit = settings.Limit && new Limit(settings.Limit, context);
    const labels = ruleLabels(settings.Rules);
    this.rules = settings.Rules.map((rule, position) => ({
      rule,
      label: labels[position],
      check: compileConditions(rule, settings, context.columns),
      action: actionOf(rule, labels[position], downstream),
      limit: rule.Limit && new Limit(rule.Limit, context),
      hasDecided: false,
      shadowedBy: undefined,
    }));
  }

  rate(trace: TraceView): Rating {
    for (const rule of this.rules) {
      if (!rule.check.holdsFor(trace, 0)) continue;
      const rating = this.withinLimits(rule, rule.action.rate(trace), trace, true);
      if (!rating) continue;
      rule.hasDecided = true;
      if (this.survey.next() >= 0) this.findShadowed(rule, trace);
      return rating;
    }
    return this.withinLimits(undefined, NO_MATCH, trace, true) as Rating;
  }

  preview(trace: TraceView): Rating {
    for (const rule of this.rules) {
      const rating = rule.check.holdsFor(trace, 0) && this.withinLimits(rule, rule.action.preview(trace), trace, false);
      if (rating) return rating;
    }
    return this.withinLimits(undefined, NO_MATCH, trace, false) as Rating;
  }

  /** Only a trace that wins its draw uses up a limit. Undefined sends it on to the next rule. */
  private withinLimits(
    compiled: CompiledRule | undefined,
    rating: Rating,
    trace: TraceView,
    takes: boolean,
  ): Rating | undefined {
    const [own, shared] = [compiled?.limit, this.limit];
    if ((!own && !shared) || !this.context.wins(trace, rating.oneIn)) return rating;
    const fitsOwn = own?.fits(trace) ?? true;
    if (!fitsOwn && compiled?.rule.Limit?.Excess === 'next') return undefined;
    if (!fitsOwn || shared?.fits(trace, compiled?.rule.OnlySpare) === false) {
      if (takes && fitsOwn) shared?.refuse(trace, compiled?.rule.OnlySpare);
      return { ...rating, oneIn: Number.POSITIVE_INFINITY, reason: `${rating.reason}:over limit` };
    }
    if (takes) own?.take(trace);
    if (takes) shared?.take(trace, compiled?.rule.OnlySpare);
    return { ...rating, isLimited: true };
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
  { Name, Scope, Sampler: choice, Drop, SampleRate, Limit: limit }: Rule,
  rule: string,
  downstream: Downstream,
): CompiledRule['action'] {
  const reason = `rules/${Scope}/${Name}`;
  if (!choice) {
    const rating = { oneIn: (!Drop && (SampleRate ?? (limit && 1))) || Number.POSITIVE_INFINITY, reason, rule };
    return { rate: () => rating, preview: () => rating };
  }
  const sampler = downstream(rule, choice);
  const fullReason = memoized((inner: string) => `${reason}:${inner}`);
  const underRule = ({ oneIn, reason: inner, key }: Rating) => ({ oneIn, reason: fullReason(inner), key, rule });
  return {
    rate: (trace) => underRule(sampler.rate(trace)),
    preview: (trace) => underRule(previewOf(sampler, trace)),
  };
}

import type { Path, Remark } from '../config/problems.js';
import {
  type Comparison,
  type Condition,
  chosenSampler,
  isComparison,
  type Rules,
  type RulesSettings,
  type SamplerChoice,
} from '../config/rules-schema.js';
import { toFloat } from './rules/coerce.js';
import { dependsOnAbsentFields, fieldNames } from './rules/conditions.js';

/** Finds what is valid in the rules but unlikely to do what its author meant. */
export function reviewRules({ Samplers }: Rules): Remark[] {
  return Object.entries(Samplers).flatMap(([target, choice]) => reviewChoice(choice, ['Samplers', target]));
}

function reviewChoice(choice: SamplerChoice, path: Path): Remark[] {
  const chosen = chosenSampler(choice);
  const remarks: Remark[] = Object.keys(choice)
    .filter((name) => name !== chosen)
    .map((name) => ({
      path: [...path, name],
      message: `is never used: of several samplers in one place only ${chosen} counts`,
    }));
  const settings = chosen === 'RulesBasedSampler' ? choice.RulesBasedSampler : undefined;
  return settings ? [...remarks, ...reviewRuleList(settings, [...path, chosen, 'Rules'])] : remarks;
}

function comparisonsIn(conditions: readonly Condition[], path: Path): { condition: Comparison; place: Path }[] {
  return conditions.flatMap((condition, index) =>
    isComparison(condition)
      ? [{ condition, place: [...path, index] }]
      : (['All', 'Any', 'Not'] as const).flatMap((group) =>
          comparisonsIn(condition[group] ?? [], [...path, index, group]),
        ),
  );
}

function reviewRuleList({ Rules: rules, MatchAbsentFields }: RulesSettings, listPath: Path): Remark[] {
  const remarks: Remark[] = [];
  for (const [position, rule] of rules.entries()) {
    const path = [...listPath, position];
    if (rule.Sampler) remarks.push(...reviewChoice(rule.Sampler, [...path, 'Sampler']));
    else if (!rule.Drop && !rule.SampleRate && !rule.Limit) {
      remarks.push({
        path,
        message: `("${rule.Name}") has no Sampler, Drop or SampleRate, so it drops what it matches: add "Drop: true" or a SampleRate`,
      });
    }
    for (const { condition, place } of comparisonsIn(rule.Conditions, [...path, 'Conditions'])) {
      const warn = (message: string) => remarks.push({ path: place, message });
      const { Operator, Datatype } = condition;
      if (Operator === 'has-root-span' && rule.Scope === 'span')
        warn('never matches: has-root-span needs "Scope: trace"');
      else if ((Operator === 'in' || Operator === 'not-in') && Datatype === 'bool')
        warn(`never matches: ${Operator} takes no booleans, so use = or !=`);
      else if (
        !Datatype &&
        /^[<>]/.test(Operator) &&
        typeof condition.Value === 'string' &&
        toFloat(condition.Value) !== undefined
      ) {
        warn(
          'compares text, since its Value is quoted, and never matches a number: remove the quotes or set a Datatype',
        );
      } else if (dependsOnAbsentFields(condition)) {
        const absence =
          Operator === 'not-exists'
            ? 'a trace without a root'
            : `an item without ${fieldNames(condition).join(' or ')}`;
        warn(
          MatchAbsentFields
            ? `also matches ${absence}, because of MatchAbsentFields`
            : `does not match ${absence}, as Refinery's manual says, though its code does: set "MatchAbsentFields: true" for that`,
        );
      }
    }
  }
  return remarks;
}

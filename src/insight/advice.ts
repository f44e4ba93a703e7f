import { count, counted, durationText, percent } from '../base/figures.js';
import { sum } from '../base/numbers.js';
import { DEFAULT_TARGET } from '../config/rules-schema.js';
import type { Rulebook } from '../config/settings.js';
import { nearest } from '../config/spelling.js';
import { EXCEPTION_FIELDS, GENERATED_FIELDS } from '../formats/otlp/generated-fields.js';
import { LATENESS_MS } from '../judge/tally.js';
import { adviseOnSampler } from './sampler-advice.js';
import type { RuleStats, Stats } from './stats.js';

export interface Advice {
  readonly kind:
    | 'unused-target'
    | 'unmatched-rule'
    | 'shadowed-rule'
    | 'missing-field'
    | 'field-type'
    | 'key-explosion'
    | 'short-interval'
    | 'missed-goal'
    | 'late-spans'
    | 'rootless-traces';
  readonly target?: string;
  readonly rule?: string;
  /** What was seen, and the edit to make. */
  readonly message: string;
}

/** With fewer traces than these, silence proves nothing. A rule may rightly be for something rare. */
const ENOUGH_TRACES = 100;
const ENOUGH_FOR_A_RULE = 1000;
const WORRYING_SHARE = 0.05;

export function advise(stats: Stats, rulebook: Rulebook): Advice[] {
  if (stats.traces.seen < ENOUGH_TRACES) return [];
  const seenBy = new Map<string, number>();
  for (const { target, traces } of stats.rules) seenBy.set(target, (seenBy.get(target) ?? 0) + traces.seen);
  const byRule = stats.rules.flatMap((rule) => {
    const traces = seenBy.get(rule.target) ?? 0;
    const found =
      traces < ENOUGH_TRACES
        ? []
        : rule.traces.seen === 0
          ? adviseOnIdleRule(rule, traces, stats)
          : [...adviseOnKeyFields(rule, stats), ...adviseOnSampler(rule)];
    const subject = rule.rule
      ? `Rule "${rule.rule}"${rule.target === DEFAULT_TARGET ? '' : ` of ${rule.target}`}`
      : `The sampler of ${rule.target}`;
    return found.map(({ kind, message }) => ({
      kind,
      target: rule.target,
      rule: rule.rule,
      message: `${subject} ${message}`,
    }));
  });
  return [...adviseOnTargets(seenBy, rulebook), ...byRule, ...adviseOnWaits(stats, rulebook)];
}

function adviseOnTargets(seenBy: Map<string, number>, { config, rules }: Rulebook): Advice[] {
  const unnamed = [...seenBy.keys()].filter((name) => !Object.hasOwn(rules.Samplers, name));
  return Object.keys(rules.Samplers)
    .filter((target) => target !== DEFAULT_TARGET && !seenBy.has(target))
    .map((target) => {
      const miss =
        nearest(target, unnamed) ?? unnamed.find((name) => name.toLowerCase().includes(target.toLowerCase()));
      const hasTargets =
        config.General.TargetField !== undefined || [...seenBy.keys()].some((name) => name !== DEFAULT_TARGET);
      const mend = miss
        ? `"${miss}" has ${counted(seenBy.get(miss) ?? 0, 'trace')} and falls to ${DEFAULT_TARGET}: rename the target to "${miss}".`
        : hasTargets
          ? `Rename or remove it.${unnamed.length > 0 ? ` These fall to ${DEFAULT_TARGET}: ${unnamed.slice(0, 5).join(', ')}.` : ''}`
          : 'No trace has a target at all: set General.TargetField, for example to service.name.';
      return { kind: 'unused-target', target, message: `No traffic matches the target "${target}". ${mend}` };
    });
}

/** Such fields are rightly absent for as long as nothing goes wrong. */
const isDerived = (name: string) => name.startsWith('?.') || GENERATED_FIELDS.has(name) || EXCEPTION_FIELDS.has(name);

function suggestField(name: string, { fieldNames }: Stats): string | undefined {
  const bare = name.replace(/^root\./, '');
  if (fieldNames.includes(bare))
    return bare === name ? undefined : `Spans other than the root have it: write "${bare}".`;
  // A typo, or a name that a newer or older convention has with one more or one less part.
  const ends = (field: string) => field.replace(/\..*\./, '.');
  const near =
    nearest(bare, fieldNames, 1 + Number(bare.length > 12)) ?? fieldNames.find((other) => ends(other) === ends(bare));
  return near && `Traffic has "${near}": use that name.`;
}

function adviseOnIdleRule({ shadowedBy, conditions }: RuleStats, traces: number, stats: Stats): Advice[] {
  if (shadowedBy !== undefined)
    return [
      {
        kind: 'shadowed-rule',
        message: `has decided none of ${count(traces)} traces, because "${shadowedBy}" takes them first. Move it above that rule, or remove it.`,
      },
    ];
  const failing = conditions.find(({ wasTried, hasHeld }) => wasTried && !hasHeld);
  const { fields = [], seenType, wantedType, condition } = failing ?? {};
  if (seenType && wantedType && seenType !== wantedType) {
    const datatype = [seenType, wantedType].includes('boolean') ? 'bool' : 'float';
    return [
      {
        kind: 'field-type',
        message: `tests ${condition}, but that field arrives as a ${seenType}, which never compares with a ${wantedType}. Add "Datatype: ${datatype}".`,
      },
    ];
  }
  if (!seenType && fields.length > 0 && !fields.some(isDerived)) {
    const suggestion = fields.map((name) => suggestField(name, stats)).find(Boolean);
    if (!suggestion && traces < ENOUGH_FOR_A_RULE) return [];
    return [
      {
        kind: 'missing-field',
        message: `tests ${fields.join(' or ')}, which was not seen in ${count(traces)} traces. ${suggestion ?? 'Check the name, or remove the rule.'}`,
      },
    ];
  }
  if (traces < ENOUGH_FOR_A_RULE) return [];
  const cause = condition ? `: ${condition} has never held` : ': its conditions have never held together';
  return [
    {
      kind: 'unmatched-rule',
      message: `has matched none of ${count(traces)} traces${cause}. Unless it is for something rare, change or remove it.`,
    },
  ];
}

function adviseOnKeyFields({ keys, traces }: RuleStats, stats: Stats): Advice[] {
  const unseen =
    traces.seen < ENOUGH_TRACES
      ? []
      : (keys?.fields.filter(({ name, wasSeen }) => !wasSeen && !isDerived(name.replace(/^root\./, ''))) ?? []);
  return unseen.map(({ name }) => ({
    kind: 'missing-field',
    message: `has ${name} in its FieldList, which was not seen in ${count(traces.seen)} traces. ${suggestField(name, stats) ?? 'Check the name, or remove it.'}`,
  }));
}

/** How much longer a wait would have caught 95% of these. */
function extraWaitMs(counts: readonly number[]): number {
  let rest = 0.95 * sum(counts);
  const bucket = counts.findIndex((each) => {
    rest -= each;
    return rest <= 0;
  });
  return LATENESS_MS[bucket];
}

function adviseOnWaits({ traces, spans, lateness }: Stats, { config }: Rulebook): Advice[] {
  const advice: Advice[] = [];
  const raise = (key: 'SendDelay' | 'TraceTimeout', counts: readonly number[]) => {
    const { Traces } = config;
    const wanted = Math.ceil((Traces[key] + extraWaitMs(counts)) / 1000) * 1000;
    const andTimeout = key === 'SendDelay' && wanted > Traces.TraceTimeout ? ', and TraceTimeout with it,' : '';
    return `Raise Traces.${key} from ${durationText(Traces[key])} to ${durationText(wanted)}${andTimeout} to catch 95% of them.`;
  };
  const { afterRoot, afterTimeout, roots } = lateness;
  if (sum(afterRoot) + sum(afterTimeout) > WORRYING_SHARE * spans.seen) {
    const mend =
      sum(afterRoot) >= sum(afterTimeout) ? raise('SendDelay', afterRoot) : raise('TraceTimeout', afterTimeout);
    advice.push({
      kind: 'late-spans',
      message: `${count(spans.late)} spans (${percent(spans.late / spans.seen)}) came after their trace was decided, so the rules did not see them. ${mend}`,
    });
  }
  if (traces.rootless > WORRYING_SHARE * traces.seen) {
    const mend =
      sum(roots) > traces.rootless / 4
        ? `${counted(sum(roots), 'root')} came later. ${raise('TraceTimeout', roots)}`
        : 'Their roots did not come later either, so a longer wait will not help: check that the service where they begin sends here too.';
    advice.push({
      kind: 'rootless-traces',
      message: `${count(traces.rootless)} traces (${percent(traces.rootless / traces.seen)}) were decided without a root, so no root field could match. ${mend}`,
    });
  }
  return advice;
}

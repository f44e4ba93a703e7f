import { RE2JS } from 're2js';
import { z } from 'zod';
import { messageOf } from '../base/log.js';
import { parseVirtual, VIRTUAL_FIELDS } from '../fields/virtual-names.js';
import type { Value } from '../formats/fields.js';
import { didYouMean } from './spelling.js';
import { boolean, choice, duration, integer, list, map, number, optional, section, setting, text } from './values.js';

export const DEFAULT_TARGET = '__default__';

const keyed = {
  FieldList: list(text).describe('The fields whose values make up the key. `root.x` reads only the root.'),
  UseTraceLength: setting(boolean, false, 'Adds the number of items in the trace to the key.'),
  MaxKeys: setting(integer(), 500, 'Keys counted apart. Any more are sampled together, as one key.'),
};

const throughput = {
  GoalThroughputPerSec: number(1).describe('Items to keep each second.'),
  UseClusterSize: setting(boolean, false, 'The goal is for the whole cluster, not for each node.'),
};

const ema = {
  AdjustmentInterval: setting(duration, '15s', 'How often rates are set anew.'),
  Weight: setting(number(0, 1), 0.5, 'How much the latest interval counts in the moving average.'),
  AgeOutValue: optional(number(0), 'A key whose average falls below this is forgotten. Defaults to `Weight`.'),
  BurstMultiple: setting(
    number(),
    2,
    'Rates are set at once when an interval reaches this multiple of the average. Negative turns it off.',
  ),
  BurstDetectionDelay: setting(integer(), 3, 'Intervals to wait after the start before looking for bursts.'),
};

export const LEAF_SAMPLERS = {
  DeterministicSampler: section({
    SampleRate: number(1).default(1).describe('Keep one trace in this many.'),
  }).describe('One rate for every trace. It keeps the same traces as Refinery.'),
  DynamicSampler: section({
    SampleRate: setting(number(1), 10, 'The average rate to aim at.'),
    ClearFrequency: setting(duration, '30s', 'How often rates are set anew, from the last interval alone.'),
    ...keyed,
  }).describe('Thins common keys more than rare ones, toward an average rate.'),
  EMADynamicSampler: section({
    GoalSampleRate: setting(number(1), 10, 'The average rate to aim at.'),
    ...ema,
    ...keyed,
  }).describe('Like DynamicSampler, but steadier: it works from a moving average.'),
  EMAThroughputSampler: section({
    ...throughput,
    InitialSampleRate: setting(number(1), 10, 'The rate during the first interval.'),
    ...ema,
    ...keyed,
  }).describe('Thins common keys more than rare ones, toward a volume.'),
  WindowedThroughputSampler: section({
    ...throughput,
    UpdateFrequency: setting(duration, '1s', 'How often rates are set anew.'),
    LookbackFrequency: optional(duration, 'The window, rounded down to whole updates. Defaults to 30 updates.'),
    ...keyed,
  }).describe('Shares a volume evenly among the keys of a sliding window.'),
  TotalThroughputSampler: section({
    ...throughput,
    ClearFrequency: setting(duration, '30s', 'How often rates are set anew, from the last interval alone.'),
    ...keyed,
  }).describe('Shares a volume evenly among the keys of the last interval.'),
  BudgetSampler: section({
    GoalThroughputPerSec: optional(number(1), 'Spans to keep each second.'),
    GoalSampleRate: optional(number(1), 'Instead of a throughput: keep one span in this many.'),
    UseClusterSize: throughput.UseClusterSize,
    FieldList: setting(list(text), ['root.service.name', 'root.name'], 'What makes one kind of trace.'),
  })
    .refine((given) => (given.GoalThroughputPerSec === undefined) !== (given.GoalSampleRate === undefined), {
      error: 'needs one goal: give either GoalThroughputPerSec or GoalSampleRate',
    })
    .describe('Holds a budget at any number of keys, and favours new failures, slow operations and rare shapes.'),
  PluginSampler: section({
    Module: text.describe('A JavaScript module, relative to the rules file. Rules from a URL cannot name one.'),
    Options: setting(map(z.unknown()), {}, "Passed to the module's default export."),
    FallbackSampleRate: setting(number(1), 1, 'For a trace on which the module throws or returns nonsense.'),
  }).describe('Your own code.'),
};

function needsOneSampler(names: readonly string[]) {
  return z.refine<object>((given) => Object.keys(given).length > 0, {
    error: `needs a sampler: one of ${names.join(', ')}`,
    when: ({ issues }) => issues.length === 0,
  });
}

const leafChoice = section(LEAF_SAMPLERS)
  .partial()
  .check(needsOneSampler(Object.keys(LEAF_SAMPLERS)));

const OPERATORS = [
  '=',
  '!=',
  '<',
  '<=',
  '>',
  '>=',
  'starts-with',
  'contains',
  'does-not-contain',
  'matches',
  'in',
  'not-in',
  'exists',
  'not-exists',
  'has-root-span',
] as const;

const isScalar = (value: unknown) => value === null || typeof value !== 'object';

const comparisonKeys = {
  Field: optional(text, 'The field to test. `root.x` reads the root; a name that starts with `?.` is a virtual field.'),
  Fields: optional(list(text), 'Instead of `Field`: the first of these that an item has.'),
  Operator: optional(choice(...OPERATORS), 'The test.'),
  Value: z
    .custom<Value | Value[]>(
      (value) => [value].flat().every(isScalar),
      'must be text, a number, a boolean, or a list of those',
    )
    .optional()
    .meta({ title: 'scalar or list', description: 'What to compare with. A list for `in` and `not-in`.' }),
  Datatype: optional(
    choice('string', 'int', 'float', 'bool'),
    'Converts both sides first. Without it, unlike types never match.',
  ),
  Type: optional(
    choice('string', 'int', 'float', 'bool'),
    'For a virtual field with `.attributes.`: a value of any other type counts as absent.',
  ),
};

type ComparisonKeys = z.output<z.ZodObject<typeof comparisonKeys>>;

export interface Comparison extends Omit<ComparisonKeys, 'Operator'> {
  Operator: (typeof OPERATORS)[number];
}

/** A comparison, or exactly one of the three groups. */
export interface Condition extends ComparisonKeys {
  All?: Condition[] | undefined;
  Any?: Condition[] | undefined;
  Not?: Condition[] | undefined;
  Scope?: 'span' | undefined;
}

export function isComparison(given: Condition): given is Comparison {
  return given.Operator !== undefined;
}

function checkComparison(
  { Field, Fields, Operator, Value: operand, Type }: Comparison,
  refuse: (key: string, message: string) => void,
): void {
  const names = [...(Field ? [Field] : []), ...(Fields ?? [])];
  if (Field && Fields?.length) refuse('Fields', 'cannot stand beside Field: keep one of the two');
  if (names.length === 0 && Operator !== 'has-root-span') refuse('Field', `is needed for the operator ${Operator}`);
  for (const name of names.filter((other) => other.startsWith('?.') && !parseVirtual(other))) {
    refuse(
      Field ? 'Field' : 'Fields',
      `names no virtual field.${didYouMean(name, Object.keys(VIRTUAL_FIELDS)) || ' docs/rules-reference.md lists them.'}`,
    );
  }
  if (Type && !names.every((name) => name.startsWith('?.')))
    refuse('Type', 'works only with virtual fields, such as ?.span.attributes.x: use Datatype');
  if (Operator === 'exists' || Operator === 'not-exists') return;
  if (operand === undefined) refuse('Value', `is needed for the operator ${Operator}`);
  if (Array.isArray(operand) && Operator !== 'in' && Operator !== 'not-in') {
    refuse('Value', `cannot be a list for the operator ${Operator}: use the operator "in", or give one value`);
  }
  try {
    if (Operator === 'matches') RE2JS.compile(String(operand));
  } catch (error) {
    refuse('Value', `is not a valid pattern (${messageOf(error)}): use Go's RE2 syntax, in single quotes`);
  }
}

const oneOrMany = <T extends z.ZodType>(member: T) =>
  z.preprocess((input) => (input ? [input].flat() : []), list(member));

const members = (description: string) =>
  oneOrMany(z.lazy((): z.ZodType<Condition> => condition))
    .optional()
    .meta({ title: 'conditions', description });

export const condition: z.ZodType<Condition> = section({
  ...comparisonKeys,
  All: members('Instead of a comparison: holds if all of these do.'),
  Any: members('Holds if one of these does.'),
  Not: members('Holds unless all of these do.'),
  Scope: optional(choice('span'), 'With `All`, `Any` or `Not`: one item must satisfy the whole group.'),
}).superRefine((given, context) => {
  const refuse = (key: string, message: string) => context.addIssue({ code: 'custom', path: [key], message });
  const [group, ...others] = Object.entries(given)
    .flatMap(([key, value]) => (value === undefined || key === 'Scope' ? [] : [key]))
    .reverse();
  if (['All', 'Any', 'Not'].includes(group)) {
    if (others.length > 0) refuse(others[0], `cannot stand beside ${group}: give each a list entry of its own`);
  } else if (!isComparison(given)) refuse('Operator', `needs a value: one of ${OPERATORS.join(', ')}`);
  else if ((given as Condition).Scope) refuse('Scope', 'belongs on the rule, or on an All, Any or Not');
  else checkComparison(given, refuse);
});

const limitKeys = {
  Rate: number(0).describe('How much may be kept each second on this node, averaged over the window.'),
  Unit: setting(choice('spans', 'bytes'), 'spans', 'Of what.'),
  Window: setting(integer(1, 1000), 5, 'Intervals in the window.'),
  Interval: setting(duration, '1s', 'The step by which it slides.'),
};

export const rule = section({
  Name: setting(text, '', 'Shows in reasons, metrics and statistics.', { zeroIsOff: true }),
  Scope: setting(
    choice('trace', 'span'),
    'trace',
    'In `trace`, each condition may hold on a different item. In `span`, one item must satisfy all.',
  ),
  Conditions: oneOrMany(condition)
    .prefault([])
    .meta({ title: 'conditions', description: 'All must hold. With none, the rule matches every trace.' }),
  Sampler: optional(leafChoice, 'Any sampler but RulesBasedSampler. It outranks `Drop` and `SampleRate`.'),
  Drop: setting(boolean, false, 'Drops the trace. It outranks `SampleRate`.'),
  SampleRate: optional(
    number(0).refine((rate) => rate === 0 || rate >= 1, 'must be at least 1: it means "one in N", so 10% is 10'),
    'Keep one trace in this many. It may be fractional.',
  ),
  Limit: optional(
    section({
      ...limitKeys,
      Excess: setting(choice('drop', 'next'), 'drop', 'What does not fit is dropped, or goes on to the next rule.'),
    }),
    'A hard limit on what this rule keeps.',
  ),
  OnlySpare: setting(boolean, false, "Under the sampler's own `Limit`, this rule gets only what the others leave."),
});

export const rulesBased = section({
  Rules: setting(list(rule), [], 'The first that matches decides. If none does, the trace is kept.'),
  Limit: optional(section(limitKeys), 'A hard limit on what all the rules keep together.'),
  CheckNestedFields: setting(
    boolean,
    false,
    'Tries an absent dotted name as a path into nested maps, and into JSON held in a string.',
  ),
  MatchAbsentFields: setting(boolean, false, "Tests an absent field as Refinery's code does: as the text `<nil>`."),
}).describe('Picks a rate or a sampler by conditions.');

const { DeterministicSampler, ...dynamicSamplers } = LEAF_SAMPLERS;
const TARGET_SAMPLERS = { DeterministicSampler, RulesBasedSampler: rulesBased, ...dynamicSamplers };
type SamplerName = keyof typeof TARGET_SAMPLERS;
const SAMPLER_NAMES = Object.keys(TARGET_SAMPLERS) as SamplerName[];

const samplerChoice = z.preprocess(
  (input) => input ?? {},
  section(TARGET_SAMPLERS).partial().check(needsOneSampler(SAMPLER_NAMES)),
);

export const rulesSchema = section({
  RulesVersion: integer()
    .refine((version) => version === 2, 'must be 2')
    .describe('Must be 2.'),
  MaxThroughputPerSec: optional(
    number(1),
    'A ceiling on the spans that all rules and nodes keep together, met by raising rates.',
  ),
  Samplers: map(samplerChoice)
    .refine(
      (targets) => DEFAULT_TARGET in targets,
      `needs a target named ${DEFAULT_TARGET}, for traces that match no other`,
    )
    .describe('One sampler for each target. `__default__` is required, and serves all targets that are not named.'),
});

export type Rules = z.output<typeof rulesSchema>;
export type SamplerChoice = z.output<typeof samplerChoice>;
export type LeafChoice = z.output<typeof leafChoice>;
export type RulesSettings = z.output<typeof rulesBased>;
export type Rule = z.output<typeof rule>;
export type LimitSettings = NonNullable<RulesSettings['Limit']>;
export type SamplerSettings<Name extends keyof typeof LEAF_SAMPLERS> = z.output<(typeof LEAF_SAMPLERS)[Name]>;

/** Of several samplers under one name, the first in Refinery's order counts. */
export function chosenSampler(given: SamplerChoice): SamplerName {
  return SAMPLER_NAMES.find((name) => given[name] !== undefined) as SamplerName;
}

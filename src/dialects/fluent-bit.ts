import { didYouMean } from '../config/spelling.js';
import {
  ALWAYS,
  all,
  any,
  type Condition,
  endingInDrop,
  keepShare,
  matchingAny,
  NEVER,
  oneOf,
  onOneSpan,
  onSpanOrResource,
  rule,
  statusIn,
  type Translation,
  test,
  within,
} from './build.js';
import type { Setting } from './setting.js';

/** An attribute must have the condition's type, even for `exists`. */
function attribute(
  types: string[],
  keys: string[],
  matchers: Record<string, (block: Setting, field: string) => Condition>,
): (block: Setting) => Condition {
  return (block) => {
    const how = block
      .only('type', 'key', 'match_type', ...keys)
      .get('match_type')
      .text('strict')
      .toLowerCase();
    if (how !== 'exists' && !Object.hasOwn(matchers, how))
      throw block.get('match_type').refuse(`must be one of exists, ${Object.keys(matchers).join(', ')}`);
    return onSpanOrResource(block.get('key').text(), (field) =>
      how === 'exists'
        ? any(...types.map((Type) => test(field, 'exists', undefined, { Type })))
        : matchers[how](block, field),
    );
  };
}

const CONDITIONS: Record<string, (block: Setting) => Condition> = {
  latency(block) {
    const [low, high] = ['threshold_ms_low', 'threshold_ms_high'].map((key) =>
      block.only('type', 'threshold_ms_low', 'threshold_ms_high').get(key).integer(0),
    );
    if (!low && !high) throw block.refuse('needs threshold_ms_low or threshold_ms_high');
    const bound = (operator: string, ms: number) =>
      ms ? test('?.span.duration_ms', operator, ms, { Datatype: 'int' }) : NEVER;
    return any(onOneSpan(all(test('?.span.duration_ms', '>=', 0), bound('<=', low))), bound('>=', high));
  },
  span_count: (block) =>
    within(
      '?.NUM_SPANS',
      block.only('type', 'min_spans', 'max_spans').get('min_spans').integer(),
      block.get('max_spans').integer(),
    ),
  status_code: (block) =>
    statusIn(block.only('type', 'status_codes').get('status_codes'), (name) => name.toUpperCase()),
  string_attribute: attribute(['string'], ['values'], {
    strict: (block, field) => oneOf(field, block.get('values').texts(), { Type: 'string' }),
    regex: (block, field) => matchingAny(field, block.get('values')),
  }),
  numeric_attribute: attribute(['int', 'float'], ['min_value', 'max_value'], {
    strict: (block, field) => within(field, block.get('min_value').integer(), block.get('max_value').integer()),
  }),
  boolean_attribute: attribute(['bool'], ['value'], {
    strict: (block, field) => test(field, '=', block.get('value').boolean()),
  }),
  trace_state: (block) =>
    any(
      ...block
        .only('type', 'values')
        .get('values')
        .texts()
        .map((member) => {
          const [key, value = ''] = member.split(/=(.*)/s);
          return test(`?.span.trace_state.${key}`, '=', value);
        }),
    ),
};

export function translateFluentBit(processor: Setting): Translation {
  const settings = processor
    .only('name', 'alias', 'type', 'sampling_settings', 'conditions', 'debug')
    .get('sampling_settings');
  const type = processor.get('type').text();
  if (type === 'probabilistic') {
    const share = settings.only('sampling_percentage').get('sampling_percentage').integer(10) / 100;
    return { rules: rule('probabilistic', ALWAYS, keepShare(share)), differences: [] };
  }
  if (type !== 'tail') throw processor.get('type').refuse('must be probabilistic or tail');

  const differences: string[] = [];
  const conditions = processor.get('conditions');
  const rules = conditions.list().flatMap((entry, index) => {
    const kind = entry.get('type').text();
    const name = [kind, entry.get('key').text('')].filter(Boolean).join(' ');
    const block = entry.of(`#${index + 1} ${name}`);
    if (!Object.hasOwn(CONDITIONS, kind))
      throw block
        .get('type')
        .refuse(`"${kind}" is not a condition that can be translated.${didYouMean(kind, Object.keys(CONDITIONS))}`);
    if (entry.get('match_type').text('') === 'regex')
      differences.push(
        `"${name}": the patterns match as Fluent Bit's manual says, in RE2's syntax. Its version 5.1 seems never to match them.`,
      );
    return rule(name, CONDITIONS[kind](block), { SampleRate: 1 });
  });
  return {
    rules: endingInDrop(conditions.isSet ? rules : rule('no conditions', ALWAYS, { SampleRate: 1 })),
    waitMs: settings.only('decision_wait', 'max_traces', 'legacy_reconcile').get('decision_wait').durationMs(30_000),
    differences,
  };
}

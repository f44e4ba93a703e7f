import {
  ALWAYS,
  all,
  any,
  type Condition,
  checkedPattern,
  endingInDrop,
  matchingAny,
  NEVER,
  not,
  oneOf,
  onOneSpan,
  onSpanOrResource,
  rule,
  STATUS_CODES,
  type Translation,
  test,
  within,
} from './build.js';
import type { Setting } from './setting.js';

// biome-ignore format: a list
const SETTINGS = [
  'decision_wait', 'num_traces', 'expected_new_traces_per_sec', 'history_size', 'prior_spans_rate', 'collector_instances',
  'spans_per_second', 'probabilistic_filtering_rate', 'probabilistic_filtering_ratio',
  'trace_reject_filters', 'trace_accept_filters', 'policies',
];
const CRITERIA = ['name', 'attributes', 'string_attribute', 'numeric_attribute'];

const perSecond = (Rate: number) => ({ Rate, Window: 1 });
const ifSet = (setting: Setting, condition: (given: Setting) => Condition) =>
  setting.isSet ? condition(setting) : ALWAYS;
const named = (pattern: Setting) =>
  ifSet(pattern, () => test('?.span.name', 'matches', checkedPattern(pattern.text(), pattern)));

function strings(block: Setting, field: string): Condition {
  return block.get('use_regex').boolean(false)
    ? matchingAny(field, block.get('values'))
    : oneOf(field, block.get('values').texts(), { Type: 'string' });
}

/** Here a span's attribute hides its resource's. */
function attributeEntry(entry: Setting): Condition {
  const key = entry.only('key', 'values', 'use_regex', 'ranges').get('key').text();
  const [own, inherited] = [`?.span.attributes.${key}`, `?.resource.attributes.${key}`];
  const ranges = entry.get('ranges').list();
  if (ranges.length === 0 && entry.get('values').list().length === 0)
    return any(test(own, 'exists'), test(inherited, 'exists'));
  const holds = (field: string) =>
    any(
      strings(entry, field),
      ...ranges.map((range) =>
        within(field, range.only('min', 'max').get('min').integer(0), range.get('max').integer(0)),
      ),
    );
  return any(holds(own), all(test(own, 'not-exists'), holds(inherited)));
}

function attributeCriteria(filter: Setting): Condition {
  const numbers = (block: Setting, field: string) => {
    const [min, max] = ['min_value', 'max_value'].map((key) =>
      block.only('key', 'min_value', 'max_value').get(key).integer(0),
    );
    const readsAsZero = all(test(field, 'exists'), not(test(field, 'exists', undefined, { Type: 'int' })));
    return any(within(field, min, max, { Type: 'int' }), min <= 0 && max >= 0 ? readsAsZero : NEVER);
  };
  return all(
    onOneSpan(all(...filter.get('attributes').list().map(attributeEntry))),
    ifSet(filter.get('string_attribute'), (block) =>
      onSpanOrResource(block.only('key', 'values', 'use_regex').get('key').text(), (field) => strings(block, field)),
    ),
    ifSet(filter.get('numeric_attribute'), (block) =>
      onSpanOrResource(block.get('key').text(), (field) => numbers(block, field)),
    ),
  );
}

function rejected(filter: Setting): Condition {
  const rootStatus = (status: Setting) => {
    const code = STATUS_CODES.indexOf(status.text().toUpperCase());
    if (code < 0) throw status.refuse('must be Ok, Error or Unset');
    return onOneSpan(all(test('?.span.is_root', '=', true), test('?.span.status_code', '=', code)));
  };
  filter.only(...CRITERIA, 'name_pattern', 'status_code');
  return all(
    named(filter.get('name_pattern')),
    ifSet(filter.get('status_code'), rootStatus),
    attributeCriteria(filter),
  );
}

function accepted(filter: Setting): Condition {
  const properties = filter.only(...CRITERIA, 'properties', 'spans_per_second', 'invert_match').get('properties');
  properties.only('name_pattern', 'min_duration', 'min_number_of_spans', 'min_number_of_errors');
  const condition = all(
    attributeCriteria(filter),
    named(properties.get('name_pattern')),
    ifSet(properties.get('min_duration'), (least) => test('?.DURATION_MS', '>=', least.durationMs())),
    ifSet(properties.get('min_number_of_spans'), (least) => test('?.NUM_SPANS', '>=', least.integer())),
    ifSet(properties.get('min_number_of_errors'), (least) => test('?.NUM_ERRORS', '>=', least.integer())),
  );
  return filter.get('invert_match').boolean(false) ? not(condition) : condition;
}

export function translateCascadingFilter(processor: Setting): Translation {
  const instances = Math.max(
    1,
    processor
      .only(...SETTINGS)
      .get('collector_instances')
      .integer(1),
  );
  const budgetOf = (setting: Setting) =>
    ((budget) => (budget > 0 ? Math.ceil(budget / instances) : budget))(setting.get('spans_per_second').integer(0));
  const filtersOf = (...keys: string[]) =>
    keys
      .flatMap((key) => processor.get(key).list())
      .map((filter) => ({ name: filter.get('name').text(), filter: filter.of(filter.get('name').text()) }));
  const filters = filtersOf('trace_accept_filters', 'policies').map(({ name, filter }) => ({
    name,
    condition: accepted(filter),
    budget: budgetOf(filter),
  }));

  const givenRate = processor.get('probabilistic_filtering_rate').integer(0);
  const total = budgetOf(processor) || filters.reduce((sum, { budget }) => sum + Math.max(0, budget), givenRate);
  const ratio = processor.get('probabilistic_filtering_ratio').number(0);
  const firstCome = ratio > 0 && total > 0 ? Math.floor(total * ratio) : givenRate;
  const upTo = (budget: number) => ({ SampleRate: 1, Limit: { ...perSecond(budget), Excess: 'next' as const } });

  const differences = filters
    .filter(({ budget }) => budget === 0)
    .map(({ name }) => `"${name}" has no spans_per_second, so it admits nothing and is left out.`);
  if (firstCome > 0)
    differences.push(
      'The probabilistic stage is first come, first served, as in the original. Its spans weigh 1, and get no sampling.probability.',
    );
  if (filters.some(({ budget }) => budget < 0) && total > 0)
    differences.push('A budget of -1 gets what the other filters left in the last second, not in this one.');
  if (total > 0) differences.push('Late spans of a kept trace are all kept, whatever prior_spans_rate says.');
  return {
    rules: endingInDrop([
      ...filtersOf('trace_reject_filters').flatMap(({ name, filter }) => rule(name, rejected(filter), { Drop: true })),
      ...rule('probabilistic', firstCome > 0 ? ALWAYS : NEVER, upTo(firstCome)),
      ...filters.flatMap(({ name, condition, budget }) => (budget > 0 ? rule(name, condition, upTo(budget)) : [])),
      ...filters.flatMap(({ name, condition, budget }) =>
        budget < 0 ? rule(name, condition, { SampleRate: 1, ...(total > 0 && { OnlySpare: true }) }) : [],
      ),
      ...rule('not rejected', filters.length === 0 && firstCome === 0 ? ALWAYS : NEVER, { SampleRate: 1 }),
    ]),
    limit: total > 0 ? perSecond(total) : undefined,
    waitMs: processor.get('decision_wait').durationMs(30_000),
    differences,
  };
}

import { describe, expect, test } from 'vitest';
import { request, span } from '../support/otlp.js';
import { everyTrace, rig, ruleList, settingsOf } from '../support/rig.js';

async function stampOf(rules, spans, config = {}) {
  const {
    send,
    run,
    spans: kept,
  } = rig({ rules, config: { RefineryTelemetry: { AddRuleReasonToTrace: true }, ...config } });
  send(spans);
  await run(62_000, 31_000);
  return kept()[0]?.attributes;
}

async function matches(rule, spans, settings) {
  return (await stampOf(ruleList([{ SampleRate: 1, ...rule }, { Drop: true }], settings), spans)) !== undefined;
}

const holding = (value) => [span({ attributes: value === undefined ? {} : { x: value } })];

// biome-ignore format: a table
test.each([
  // field, operator, value, datatype, matches
  [200, '=', 200, undefined, true], [200.5, '>', 200, undefined, true], ['200', '=', 200, undefined, false],
  ['200', '!=', 500, undefined, false], ['a', '!=', 'b', undefined, true], [false, '<', true, undefined, true],
  ['200', '=', 200, 'int', true], [1.9, '=', 1, 'int', true], ['1.5', '=', 1, 'int', false], [true, '!=', 0, 'int', false],
  ['2', '>', '10', 'string', true], [200, '=', '200', 'string', true], ['\u{1f600}', '>', '\uffff', 'string', true],
  [{ doubleValue: 1e6 }, '=', '1e+06', 'string', true], [1e6, '=', 1e6, 'string', true], [0.00001, '=', '1e-05', 'string', true],
  ['1.5', '>=', 1.5, 'float', true], [2, '<=', '2.0', 'float', true], ['x', '!=', 1, 'float', false], ['b', '>', 'a', 'int', true],
  [2n ** 53n + 1n, '=', 2n ** 53n + 1n, 'int', true], [2n ** 53n, '=', 2n ** 53n + 1n, undefined, false],
  ['1', '=', true, 'bool', true], ['yes', '=', true, 'bool', false], ['nope', '!=', true, 'bool', true],
  [true, '=', 'yes', 'bool', true], [false, '=', 'off', undefined, true], [true, '=', 'on', undefined, true], ['no', '=', 'no', undefined, true],
  [503, 'starts-with', 5, undefined, true], ['/Api', 'starts-with', '/api', undefined, false],
  ['a/b', 'contains', '/', undefined, true], ['a/b', 'does-not-contain', '/', undefined, false], ['ab', 'does-not-contain', '/', undefined, true],
  ['/v1/health', 'matches', '(?i)HEALTH$', undefined, true], [`${'a'.repeat(5000)}!`, 'matches', '^(a+)+$', undefined, false],
  [200, 'in', ['200', '201'], undefined, true], ['200', 'in', [200], 'int', true], [2e6, 'in', [2e6], 'int', true], ['a', 'in', 'a', undefined, true],
  [1.5, 'in', ['1.5'], 'float', true], ['x', 'not-in', [1], 'int', true], [1, 'not-in', [1], 'int', false], [true, 'in', [true], 'bool', false],
  ['', 'exists', undefined, undefined, true], [undefined, 'exists', undefined, undefined, false], [undefined, 'not-exists', undefined, undefined, true],
])('case %#: %s %s %s as %s', async (value, Operator, Value, Datatype, expected) => {
  expect(await matches({ Conditions: [{ Field: 'x', Operator, Value, Datatype }] }, holding(value))).toBe(expected);
});

describe('an absent field', () => {
  test.each([
    ['does-not-contain', 'a', undefined],
    ['not-in', ['a'], undefined],
    ['not-in', [1], 'int'],
    ['!=', 'a', 'string'],
    ['matches', '.*', undefined],
  ])('matches %s %s only with MatchAbsentFields', async (Operator, Value, Datatype) => {
    const rule = { Conditions: [{ Field: 'x', Operator, Value, Datatype }] };
    expect(await matches(rule, holding())).toBe(false);
    expect(await matches(rule, holding(), { MatchAbsentFields: true })).toBe(true);
  });

  test('of the root does not "not exist" without a root', async () => {
    const rule = { Conditions: [{ Field: 'root.x', Operator: 'not-exists' }] };
    expect(await matches(rule, [span()])).toBe(true);
    expect(await matches(rule, [span({ parent: true })])).toBe(false);
    expect(await matches(rule, [span({ parent: true })], { MatchAbsentFields: true })).toBe(true);
  });
});

const TRACE = [
  span({ attributes: { a: 1, json: '{"user":{"plan":"gold"},"items":[{"n":7}]}' } }),
  span({ parent: true, attributes: { b: 2, c: 3 }, events: [{ name: 'retry', attributes: { attempt: 4 } }] }),
];
const is = (Field, Value) => ({ Field, Operator: '=', Value });

test.each([
  ['scope trace, on different spans', { Conditions: [is('a', 1), is('b', 2)] }, true],
  ['scope span, on different spans', { Scope: 'span', Conditions: [is('a', 1), is('b', 2)] }, false],
  ['scope span, with the root', { Scope: 'span', Conditions: [is('root.a', 1), is('b', 2)] }, true],
  ['root. on a field of a child', { Conditions: [is('root.b', 2)] }, false],
  ['a span event', { Scope: 'span', Conditions: [is('name', 'retry'), is('attempt', 4)] }, true],
  ['the resource', { Conditions: [is('service.name', 'shop')] }, true],
  [
    'Fields, on the first that is present',
    { Conditions: [{ Fields: ['z', 'b', 'c'], Operator: '=', Value: 2 }] },
    true,
  ],
  ['Fields, on a later one', { Conditions: [{ Fields: ['z', 'b', 'c'], Operator: '=', Value: 3 }] }, false],
  ['Conditions as one map', { Conditions: is('?.NUM_DESCENDANTS', 3) }, true],
  ['meta.span_count', { Conditions: [is('meta.span_count', 3)] }, true],
  ['has-root-span', { Conditions: [{ Operator: 'has-root-span', Value: 'yes' }] }, true],
  ['has-root-span in scope span', { Scope: 'span', Conditions: [{ Operator: 'has-root-span', Value: true }] }, false],
  ['JSON in a string, unasked', { Conditions: [is('json.user.plan', 'gold')] }, false],
])('%s', async (_, rule, expected) => {
  expect(await matches(rule, TRACE)).toBe(expected);
});

test('CheckNestedFields looks into JSON held in a string, and yields text', async () => {
  expect(
    await matches({ Conditions: [is('json.user.plan', 'gold'), is('root.json.items.0.n', '7')] }, TRACE, {
      CheckNestedFields: true,
    }),
  ).toBe(true);
  expect(
    await matches({ Conditions: [{ Field: 'json.constructor', Operator: 'exists' }] }, TRACE, {
      CheckNestedFields: true,
    }),
  ).toBe(false);
});

const keepAll = { DeterministicSampler: { SampleRate: 1 } };

test.each([
  [[], 'no rule matched'],
  [[{ Name: 'r', Scope: 'span', SampleRate: 1 }], 'rules/span/r'],
  [[{ Name: 'r', Sampler: keepAll, Drop: true }], 'rules/trace/r:deterministic/always'],
  [[{ Name: 'r', Drop: true, SampleRate: 1 }], undefined],
  [[{ Name: 'r' }], undefined],
])('the rules %j give the reason %s', async (rules, reason) => {
  expect((await stampOf(ruleList(rules), [span()]))?.['meta.refinery.reason']).toBe(reason);
});

test("a key has Refinery's form", async () => {
  const rules = everyTrace({
    DynamicSampler: { SampleRate: 1, FieldList: ['root.route', 'status', 'absent'], UseTraceLength: true },
  });
  const spans = [404, 200, 404].map((status, index) =>
    span({ parent: index > 0, attributes: { status, route: `test${index || ''}` } }),
  );
  expect(await stampOf(rules, spans)).toMatchObject({
    'meta.refinery.sample_key': '200•404•,test,3',
    'meta.refinery.reason': 'dynamic',
  });
});

test('TargetField picks the rules from the root, else the first span', async () => {
  const named = (Name) => ({ RulesBasedSampler: { Rules: [{ Name, SampleRate: 1 }] } });
  const rules = {
    RulesVersion: 2,
    Samplers: { __default__: named('default'), cart: named('cart'), pay: named('pay') },
  };
  const { accept, run, spans, engine } = rig({
    rules,
    config: { General: { TargetField: 'service.name' }, RefineryTelemetry: { AddRuleReasonToTrace: true } },
  });
  const from = (service, options) => accept(request([span(options)], { resource: { 'service.name': service } }));
  from('pay', { trace: 1, parent: true });
  from('cart', { trace: 1 });
  from('constructor', { trace: 2 });
  from('pay', { trace: 3, parent: true });
  await run(62_000, 31_000);
  expect(
    spans()
      .map(({ attributes }) => attributes['meta.refinery.reason'].slice(12))
      .sort(),
  ).toEqual(['cart', 'cart', 'default', 'pay']);
  expect([...engine.judge.rules.targets.keys()]).toEqual(['cart', 'constructor', 'pay']);
});

test('new rules see fields that the old ones did not name, in traces that are already waiting', async () => {
  const { send, run, spans, pipeline } = rig({ rules: ruleList([{ Drop: true }]) });
  send(holding('yes'));
  pipeline.configure(settingsOf({}, ruleList([{ SampleRate: 1, Conditions: [is('x', 'yes')] }, { Drop: true }])));
  await run(3000);
  expect(spans()).toHaveLength(1);
});

test('new rules leave unchanged samplers their state, and rules that differ only in tuning have their own', () => {
  const rule = (Name, Weight) => ({
    Name,
    Sampler: { EMADynamicSampler: { GoalSampleRate: 5, FieldList: ['x'], Weight } },
  });
  const { engine } = rig({ rules: ruleList([rule('a', 0.5), rule('b', 0.2)]) });
  const samplers = () => ['a', 'b'].map((name) => engine.judge.rules.target('').leaves.get(name).sampler);
  const [a, b] = samplers();
  engine.judge.rules.load(
    settingsOf({}, ruleList([{ Name: 'new', Drop: true }, rule('a', 0.5), rule('b', 0.3)])).rules,
  );
  expect(a).not.toBe(b);
  expect(samplers()[0]).toBe(a);
  expect(samplers()[1]).not.toBe(b);
});

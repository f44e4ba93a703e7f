import { expect, test } from 'vitest';
import { advise } from '../../src/insight/advice.js';
import { mergeStats } from '../../src/insight/merge.js';
import { Observer } from '../../src/insight/observer.js';
import { DistinctKeys } from '../../src/samplers/keyed/distinct-keys.js';
import { span } from '../support/otlp.js';
import { everyTrace, KEEP_ERRORS, rig, ruleList, seeded, settingsOf, times } from '../support/rig.js';

const ema = (FieldList, rest = {}) => ({
  EMADynamicSampler: { GoalSampleRate: 10, AdjustmentInterval: '5s', FieldList, ...rest },
});
const when = (Field, Operator, Value, rest = {}) => ({
  Name: 'probe',
  SampleRate: 1,
  Conditions: [{ Field, Operator, Value, ...rest }],
});
const REST = { Name: 'rest', Sampler: ema(['root.route']) };

/** A minute of 60 traces a second. `childDelay` and `rootDelay` are in seconds; a root that takes for ever never comes. */
async function observe(rules, { config = {}, childDelay = 0, rootDelay = 0 } = {}) {
  const settings = settingsOf(
    { General: { TargetField: 'service.name' }, Traces: { TraceTimeout: '5s' }, ...config },
    rules,
  );
  const node = rig({ settings });
  const observer = new Observer(node.engine);
  observer.start();
  const random = seeded(1);
  const pick = (count) => Math.floor(count * random());
  const roots = (second) =>
    times(60, (n) =>
      span({
        trace: `${second}/${n}`,
        error: random() < 0.02,
        attributes: {
          route: `/r${pick(4)}`,
          step: 'root',
          'http.response.status_code': random() < 0.02 ? '500' : '200',
          user: pick(1e9),
          page: pick(400),
        },
      }),
    );
  const children = (second) =>
    times(60, (n) => span({ trace: `${second}/${n}`, parent: true, attributes: { step: pick(1e6) } }));
  for (let second = 0; second < 60; second++) {
    node.send(
      [
        ...(second >= rootDelay ? roots(second - rootDelay) : []),
        ...(second >= childDelay ? children(second - childDelay) : []),
      ],
      { resource: { 'service.name': 'production' } },
    );
    await node.run(1000, 500);
  }
  const stats = observer.stats();
  return { stats, advice: advise(stats, settings) };
}

test('healthy traffic gets no advice of any kind', async () => {
  const { Samplers } = ruleList([KEEP_ERRORS, when('http.response.status_code', '>=', 500, { Datatype: 'int' }), REST]);
  const { advice, stats } = await observe({
    RulesVersion: 2,
    Samplers: { ...Samplers, production: Samplers.__default__ },
  });
  expect(advice).toEqual([]);
  const rest = stats.rules.at(-1);
  expect(rest).toMatchObject({
    target: 'production',
    rule: 'rest',
    goal: { rate: 10 },
    achieved: { rate: expect.closeTo(10, -0.7) },
    keys: { distinct: { '15s': 4, '5m': 4 } },
  });
  expect(rest.keys.top.map(({ key }) => key).sort()).toEqual(['/r0,', '/r1,', '/r2,', '/r3,']);
  const twice = mergeStats([structuredClone(stats), structuredClone(stats)]);
  expect([
    twice.traces.seen,
    twice.rules.at(-1).bytes.kept,
    twice.rules.at(-1).achieved.rate,
    twice.rules.length,
  ]).toEqual([2 * stats.traces.seen, 2 * rest.bytes.kept, rest.achieved.rate, 3]);
});

const withTarget = (name) => ({
  RulesVersion: 2,
  Samplers: { ...ruleList([REST]).Samplers, [name]: { DeterministicSampler: { SampleRate: 1 } } },
});

test.each([
  ['unused-target', withTarget('Production'), {}, /"production" has [\d,]+ traces and falls to __default__: rename/],
  ['unused-target', withTarget('production'), { config: { General: {} } }, /set General.TargetField/],
  [
    'unmatched-rule',
    ruleList([when('route', '=', '/gone'), REST]),
    {},
    /matched none of [\d,]+ traces: route = "\/gone" has never held/,
  ],
  ['shadowed-rule', ruleList([REST, KEEP_ERRORS]), {}, /"errors" .* because "rest" takes them first/],
  [
    'missing-field',
    ruleList([when('http.status_code', '>=', 500), REST]),
    {},
    /Traffic has "http.response.status_code"/,
  ],
  [
    'missing-field',
    everyTrace(ema(['root.route', 'root.rout'])),
    {},
    /root.rout in its FieldList.*Traffic has "route"/,
  ],
  [
    'field-type',
    ruleList([when('http.response.status_code', '>=', 500), REST]),
    {},
    /arrives as a string.*Add "Datatype: float"/,
  ],
  [
    'key-explosion',
    everyTrace(ema(['route', 'step'])),
    {},
    /The cause is step.*Write root.step instead, which has 1\./,
  ],
  ['key-explosion', everyTrace(ema(['route', 'user'])), {}, /The cause is user.*"root." would not help/],
  [
    'short-interval',
    everyTrace(ema(['page'], { AdjustmentInterval: '1s' })),
    {},
    /Raise AdjustmentInterval from 1s to (15|30)s/,
  ],
  [
    'missed-goal',
    everyTrace(ema(['page'], { AdjustmentInterval: '1s' })),
    {},
    /keeps 1 in 1(\.\d)?, against a goal of 1 in 10/,
  ],
  ['late-spans', ruleList([REST]), { childDelay: 4 }, /Raise Traces.SendDelay from 2s to [45]s/],
  ['rootless-traces', ruleList([REST]), { rootDelay: 9 }, /Raise Traces.TraceTimeout from 5s to (9|10|11)s/],
  ['rootless-traces', ruleList([{ SampleRate: 2 }]), { rootDelay: 999 }, /a longer wait will not help/],
])('%s, case %#', async (kind, rules, options, message) => {
  expect((await observe(rules, options)).advice).toContainEqual(
    expect.objectContaining({ kind, message: expect.stringMatching(message) }),
  );
});

test('a million distinct keys are counted to within a few percent, in bounded memory', () => {
  const keys = new DistinctKeys(0);
  for (let n = 0; n < 1e6; n++) keys.add(`key ${n}`, n * 0.06);
  const counts = keys.counts(60_000);
  expect(Math.abs(counts['1m'] / 1e6 - 1)).toBeLessThan(0.06);
  expect(Math.abs(counts['15s'] / 250_000 - 1)).toBeLessThan(0.12);
  expect(keys.seenAt.size).toBeLessThan(4096);
});

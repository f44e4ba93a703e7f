import { expect, test } from 'vitest';
import { FadingTable } from '../../src/samplers/budget/fading-table.js';
import { FakeDisk } from '../support/fake-disk.js';
import { span } from '../support/otlp.js';
import { everyTrace, KEEP_ERRORS, rig, ruleList, seeded, settingsOf, times, total } from '../support/rig.js';

const config = { RefineryTelemetry: { AddRuleReasonToTrace: true }, Traces: { SendDelay: '100ms' } };
const budget = (settings) => everyTrace({ BudgetSampler: settings });
const reasonOf = ({ attributes }) => attributes['meta.refinery.reason'];
const weightOf = ({ attributes }) => Number(attributes.SampleRate ?? 1);

/** Plays traces, ten batches a second. `make` gives one trace's spans. Returns the kept spans, each with its second. */
async function play(node, seconds, perSecond, make) {
  let number = 0;
  for (let tick = 0; tick < seconds * 10; tick++) {
    const second = Math.floor(tick / 10);
    const traces = times(perSecond(second) / 10, () => {
      const trace = `trace ${number}`;
      return [make(number++, second)].flat().map((given) => span({ trace, attributes: { second }, ...given }));
    });
    node.send(traces.flat());
    await node.run(100);
  }
  await node.run(2000);
  return node.spans().map((kept) => ({ ...kept, second: Number(kept.attributes.second) }));
}

const from = (kept, second) => kept.filter((each) => each.second >= second);
const within = (share, wanted) => ({ asymmetricMatch: (value) => Math.abs(value / wanted - 1) <= share });

test.each([
  ['ten keys', (number) => `${number % 10}`],
  ['every key unique', (number) => `${number}`],
])('holds a throughput with %s, and the weights add up', async (_, nameOf) => {
  const node = rig({ config, rules: budget({ GoalThroughputPerSec: 100 }) });
  const kept = await play(
    node,
    25,
    () => 1000,
    (number) => ({ name: nameOf(number) }),
  );
  expect([from(kept, 10).length, total(kept, weightOf)]).toEqual([within(0.05, 1500), within(0.07, 25_000)]);
});

test('holds a rate, under a rule', async () => {
  const rules = ruleList([{ Name: 'rest', Sampler: { BudgetSampler: { GoalSampleRate: 10 } } }]);
  const kept = await play(
    rig({ config, rules }),
    20,
    () => 1000,
    (number) => ({ name: `${number % 7}` }),
  );
  expect(kept.length).toEqual(within(0.05, 2000));
  expect(reasonOf(kept.at(-1))).toBe('rules/trace/rest:budget:usual');
});

test('keeps everything while traffic is under the goal, and pays for a jump at once', async () => {
  const node = rig({ config, rules: budget({ GoalThroughputPerSec: 100 }) });
  const kept = await play(
    node,
    20,
    (second) => (second < 10 ? 50 : 1500),
    () => ({}),
  );
  expect(kept.length - from(kept, 10).length).toBe(500);
  expect(from(kept, 10).length).toBeLessThanOrEqual(1250);
});

test('keeps what is unusual and says why; a flood of keys does not starve a rare one', async () => {
  const random = seeded(1);
  const kept = await play(
    rig({ config, rules: budget({ GoalThroughputPerSec: 50 }) }),
    20,
    () => 1000,
    (number) => {
      const usual = { name: 'busy', durationMs: 50 + 20 * random() };
      const planted = {
        1: { ...usual, error: true },
        2: { ...usual, durationMs: 2000 },
        3: [usual, { name: `fallback ${number}`, parent: true }],
        4: { name: 'rare' },
      };
      return planted[number % 1000] ?? (number % 2 ? usual : { name: `flood ${number}` });
    },
  );
  const whole = from(kept, 5).filter((each) => weightOf(each) === 1 && !each.name.startsWith('fallback'));
  const count = (reason) => whole.filter((each) => reasonOf(each).startsWith(`budget:${reason}`)).length;
  expect(['error:shop busy', 'slow:shop busy', 'new shape:shop fallback'].map(count)).toEqual([15, 15, 15]);
  expect(whole.filter(({ name }) => name === 'rare').length).toBe(15);
  expect(from(kept, 5).some((each) => reasonOf(each) === 'budget:new key')).toBe(true);
});

test('an error storm leaves a baseline', async () => {
  const node = rig({ config, rules: budget({ GoalThroughputPerSec: 100 }) });
  const kept = from(
    await play(
      node,
      15,
      () => 1000,
      (number) => ({ error: number % 10 > 0 }),
    ),
    5,
  );
  expect(kept.length).toEqual(within(0.07, 1000));
  expect(kept.filter((each) => reasonOf(each) === 'budget:usual').length).toBeGreaterThan(300);
});

/** A root that takes a second, whatever its two calls do. */
const checkout = (random, cart = {}, mail = {}) => [
  { name: 'request', durationMs: 200 + 2000 * random() },
  { name: 'get cart', parent: true, durationMs: 2 + 2 * random(), ...cart },
  { name: 'send mail', parent: true, durationMs: 20 + 20 * random(), ...mail },
];
const tracesWith = (kept, reason) => kept.filter((each) => each.name === 'request' && reasonOf(each) === reason);

test('finds a slow inner call, and a new failure among old ones, and names the operation', async () => {
  const random = seeded(1);
  const make = (number) => {
    const planted = number > 5000 ? number % 1000 : undefined;
    return checkout(
      random,
      { ...(planted === 1 && { durationMs: 60 }), error: planted === 2 },
      { error: number % 5 === 0 },
    );
  };
  const kept = await play(rig({ config, rules: budget({ GoalSampleRate: 50 }) }), 20, () => 500, make);
  for (const reason of ['budget:slow:shop get cart', 'budget:error:shop get cart'])
    expect(tracesWith(kept, reason).map(weightOf)).toEqual([1, 1, 1, 1, 1]);
  expect(Math.max(...kept.map(weightOf))).toBeLessThanOrEqual(150);
});

test.each([{ GoalSampleRate: 20 }, { GoalThroughputPerSec: 1.5 }])(
  'holds %j in thin traffic, within the bound on weights',
  async (goal) => {
    const random = seeded(2);
    const node = rig({ config, rules: budget(goal) });
    const spansASecond = goal.GoalSampleRate ? 3 : 30;
    for (let trace = 0; trace < 3000; trace++) {
      const parts = checkout(random, { error: random() < 0.02, durationMs: 3 / random() });
      node.send(parts.map((given) => span({ trace, ...given })));
      node.clock.advance((2 * random() * 3000) / spansASecond);
    }
    await node.run(2000);
    expect(node.spans().length).toEqual(within(0.1, 9000 / 20));
    expect(Math.max(...node.spans().map(weightOf))).toBeLessThanOrEqual(4 * 20);
  },
);

test('what it has learnt outlasts a restart', async () => {
  const random = seeded(3);
  const files = new FakeDisk();
  const start = () =>
    rig({
      config: { ...config, Storage: { Path: '/fake' } },
      rules: budget({ GoalSampleRate: 50 }),
      disk: files.mount(),
    });
  const before = start();
  await play(
    before,
    3,
    () => 500,
    () => checkout(random),
  );
  await Promise.all([before.pipeline.drain(1000), before.run(1000)]);
  const after = start();
  after.send(checkout(random, { durationMs: 60 }).map((given) => span({ trace: 'first', ...given })));
  after.send(times(100, (trace) => checkout(random).map((given) => span({ trace, ...given }))).flat());
  await after.run(2000);
  expect(tracesWith(after.spans(), 'budget:slow:shop get cart')).toHaveLength(1);
  expect(after.spans().length).toBeLessThan(30);
});

test.each([
  ['a budget', budget({ GoalThroughputPerSec: 200 })],
  ['the ceiling', { ...ruleList([{ Name: 'all', SampleRate: 2 }]), MaxThroughputPerSec: 200 }],
])('late spans count against %s', async (_, rules) => {
  const node = rig({ config, rules });
  const late = (number, second) =>
    times(number > 500 ? 3 : 0, () => ({ trace: `trace ${number - 500}`, parent: true, attributes: { second } }));
  const kept = await play(
    node,
    25,
    () => 500,
    (number, second) => [{}, ...late(number, second)],
  );
  expect(from(kept, 15).length).toEqual(within(0.1, 2000));
});

test('a budget needs exactly one goal', () => {
  for (const settings of [{}, { GoalSampleRate: 2, GoalThroughputPerSec: 2 }])
    expect(() => settingsOf({}, budget(settings))).toThrow(/either GoalThroughputPerSec or GoalSampleRate/);
});

test('a steady row outlives a flood of a hundred times the table', () => {
  const table = new FadingTable(64, 1, 60_000);
  const count = (hash) => ++table.cells[table.claim(table.find(hash, 0), hash, 0)];
  count(-1);
  count(-1);
  for (let hash = 0; hash < 6400; hash++) count(hash);
  expect([table.cells[table.find(-1, 0)], table.cells[table.find(-1, 60_000)]]).toEqual(
    [2, 2 / Math.E].map((value) => expect.closeTo(value)),
  );
});

const capped = { ...ruleList([KEEP_ERRORS, { Name: 'rest', SampleRate: 2 }]), MaxThroughputPerSec: 200 };
const isError = (each) => reasonOf(each).startsWith('rules/trace/errors');

test('the ceiling thins the sampled rules first, and changes nothing below it', async () => {
  const kept = await play(
    rig({ config, rules: capped }),
    25,
    (second) => (second < 5 ? 200 : 1000),
    (number) => ({ error: number % 10 === 0 }),
  );
  expect(kept.filter((each) => each.second < 5 && reasonOf(each).endsWith(':ceiling'))).toEqual([]);
  const busy = from(kept, 10);
  expect([busy.length, busy.filter(isError).length, total(busy, weightOf)]).toEqual([
    within(0.05, 3000),
    1500,
    within(0.07, 15_000),
  ]);
});

test('in an incident the ceiling thins errors too, over all nodes, with true weights', async () => {
  const node = rig({ config, rules: capped });
  node.engine.judge.rules.nodes = 2;
  const kept = from(
    await play(
      node,
      25,
      () => 1000,
      (number) => ({ error: number % 2 === 0 }),
    ),
    10,
  );
  expect([kept.length, total(kept.filter(isError), weightOf)]).toEqual([within(0.05, 1500), within(0.07, 7500)]);
  expect(kept.some((each) => reasonOf(each) === 'rules/trace/rest:ceiling')).toBe(true);
});

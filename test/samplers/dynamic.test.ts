import { describe, expect, test } from 'vitest';
import { ManualClock } from '../../src/base/clock.js';
import { Columns } from '../../src/fields/columns.js';
import { FieldSet } from '../../src/formats/fields.js';
import { createSampler } from '../../src/samplers/create.js';
import { allocateByLog } from '../../src/samplers/keyed/allocate.js';
import { span } from '../support/otlp.js';
import { everyTrace, rig, seeded, settingsOf, times, total } from '../support/rig.js';

function samplerOf(type, settings, nodes = 1) {
  const clock = new ManualClock();
  const { Samplers } = settingsOf({}, everyTrace({ [type]: { FieldList: ['key'], ...settings } })).rules;
  const sampler = createSampler(Samplers.__default__, {
    clock,
    columns: new Columns(new FieldSet()),
    nodes: () => nodes,
    workers: () => 1,
  });
  const rate = (key, size = 1) => sampler.rate({ id: '', size, root: 0, value: () => key }).oneIn;
  /** Offers 2,000 items a second, and returns how many a second are expected to be kept. */
  const run = (seconds, keyOf) =>
    total(
      times(seconds * 1000, () => {
        clock.advance(1);
        return 2 / rate(keyOf(), 2);
      }),
    ) / seconds;
  return { clock, sampler, rate, run };
}

const skewed = (random) => () => `key ${Math.floor(8 * random() ** 2)}`;

const SAMPLERS = [
  ['DynamicSampler', { SampleRate: 20 }],
  ['EMADynamicSampler', { GoalSampleRate: 20 }],
  ['EMAThroughputSampler', { GoalThroughputPerSec: 100 }],
  ['WindowedThroughputSampler', { GoalThroughputPerSec: 100 }],
  ['TotalThroughputSampler', { GoalThroughputPerSec: 100 }],
];

describe.each(SAMPLERS)('%s', (type, settings) => {
  test('approaches its goal, and thins common keys most', () => {
    const { run, rate } = samplerOf(type, settings);
    const keys = skewed(seeded(1));
    run(120, keys);
    expect(Math.abs(run(60, keys) / 100 - 1)).toBeLessThan(0.08);
    expect(rate('key 0')).toBeGreaterThan(3 * rate('key 7'));
    expect(rate('never seen')).toBe(1);
  });

  test('still approaches it when every key is new, and counts the excess', () => {
    const { run, sampler } = samplerOf(type, { ...settings, MaxKeys: 100 });
    const random = seeded(2);
    run(120, () => String(random()));
    expect(Math.abs(run(60, () => String(random())) / 100 - 1)).toBeLessThan(0.2);
    expect(sampler.watch.overflowed).toBeGreaterThan(150_000);
  });

  test('gives weights whose sum estimates the input, for each key', async () => {
    const node = rig({
      rules: everyTrace({
        [type]: { FieldList: ['key'], ...JSON.parse(JSON.stringify(settings).replace('100', '10')) },
      }),
    });
    const keys = skewed(seeded(3));
    const sent = [];
    for (let second = 0; second < 100; second++) {
      node.send(times(200, () => span({ trace: sent.push(keys()), attributes: { key: sent.at(-1) } })));
      await node.run(1000, 500);
    }
    await node.run(3000);
    const kept = node.spans().map(({ attributes }) => attributes);
    expect(kept.length).toBeLessThan(sent.length / 2);
    for (const key of new Set(sent)) {
      const weights = kept.filter((each) => each.key === key).map(({ SampleRate }) => SampleRate);
      const deviation = Math.sqrt(total(weights, (weight) => weight * (weight - 1)));
      expect(Math.abs(total(weights) - sent.filter((each) => each === key).length)).toBeLessThan(4 * deviation);
    }
  });
});

test.each([
  ['DynamicSampler', { SampleRate: 7 }, 7],
  ['EMADynamicSampler', { GoalSampleRate: 0 }, 10],
  ['EMAThroughputSampler', { GoalThroughputPerSec: 5 }, 10],
  ['WindowedThroughputSampler', { GoalThroughputPerSec: 5 }, 1],
  ['TotalThroughputSampler', { GoalThroughputPerSec: 5 }, 1],
])('%s with %j warms up at %i', (type, settings, rate) => {
  expect(samplerOf(type, settings).rate('a')).toBe(rate);
});

test('log allocation passes unused budget on', () => {
  // Logs 1, 2 and 3 give budgets of 20, 40 and 60. The first leaves 10, of which the second gets half.
  const rates = allocateByLog(
    new Map([
      ['a', 10],
      ['b', 100],
      ['c', 1000],
    ]),
    120,
  );
  expect([...rates.values()]).toEqual([1, 3, 14]);
  expect([
    ...allocateByLog(
      new Map([
        ['a', 1],
        ['b', 1],
      ]),
      0.2,
    ).values(),
  ]).toEqual([1, 1]);
});

test('after an idle interval Dynamic forgets and EMA does not', () => {
  const rates = [SAMPLERS[0], SAMPLERS[1]].map(([type, settings]) => {
    const { run, clock, rate } = samplerOf(type, settings);
    run(90, () => 'a');
    clock.advance(300_000);
    return rate('a');
  });
  expect(rates).toEqual([1, expect.toBeOneOf([20, 21])]);
});

test('a burst resets rates before the interval ends', () => {
  const rateAfterBurst = (BurstMultiple) => {
    const { run, rate } = samplerOf('EMAThroughputSampler', { GoalThroughputPerSec: 100, BurstMultiple });
    run(91, () => 'a');
    times(100, () => rate('a', 1000));
    return rate('a');
  };
  expect(rateAfterBurst(-1)).toBe(20);
  expect(rateAfterBurst(2)).toBe(30);
});

test('UseClusterSize shares the goal among the nodes', () => {
  const { run } = samplerOf('TotalThroughputSampler', { GoalThroughputPerSec: 100, UseClusterSize: true }, 4);
  run(31, () => 'a');
  expect(run(10, () => 'a')).toBeCloseTo(25, 0);
});

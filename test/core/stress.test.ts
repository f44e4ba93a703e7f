import { expect, test } from 'vitest';
import { ManualClock } from '../../src/base/clock.js';
import { StressRelief } from '../../src/judge/stress.js';
import { span, traceId } from '../support/otlp.js';
import { oneIn, rig, settingsOf, times, total } from '../support/rig.js';

const relief = (Mode, rest = {}) => ({
  StressRelief: { Mode, SamplingRate: 10 },
  RefineryTelemetry: { AddRuleReasonToTrace: true },
  ...rest,
});

test('new traces are settled at once with true weights, and waiting ones stay whole', async () => {
  const { send, run, spans, pipeline } = rig({ config: relief('never') });
  send([span({ trace: 'waiting', parent: true })]);
  pipeline.configure(settingsOf(relief('always'), oneIn(1)));
  send([
    span({ trace: 'waiting' }),
    ...times(5000, (trace) => span({ trace, parent: true, attributes: { SampleRate: 2 } })),
  ]);
  await run(300);
  const stressed = spans();
  expect(total(stressed, ({ attributes }) => attributes.SampleRate) / 10_000).toBeCloseTo(1, 0.7);
  expect(stressed[0].attributes).toMatchObject({
    SampleRate: 20,
    'meta.stressed': true,
    'meta.refinery.reason': expect.stringMatching(/^stress_relief\/deterministic\//),
  });

  pipeline.configure(settingsOf(relief('never'), oneIn(1)));
  send(times(5000, (trace) => span({ trace })));
  await run(3000);
  const later = spans().slice(stressed.length);
  expect(
    later.filter(({ trace }) => trace === traceId('waiting')).map(({ attributes }) => attributes.SampleRate),
  ).toEqual([1, 1]);
  expect(later.filter(({ trace }) => trace !== traceId('waiting')).map(({ trace }) => trace)).toEqual(
    stressed.map(({ trace }) => trace),
  );
});

test('a dry run drops nothing under stress', async () => {
  const { send, run, spans } = rig({ config: relief('always', { Debugging: { DryRun: true } }) });
  send(times(100, (trace) => span({ trace })));
  await run(300);
  expect(spans().map(({ attributes }) => attributes['meta.dryrun.sample_rate'])).toEqual(Array(100).fill(10));
});

function monitor(clock) {
  const state = {
    memory: 0,
    stress: new StressRelief(clock, settingsOf(relief('monitor'), oneIn(1)).config.StressRelief),
  };
  state.stress.watch(() => state.memory);
  return state;
}

test('monitor follows memory, and ends only after a calm spell', () => {
  const clock = new ManualClock();
  const state = monitor(clock);
  const after = (memory, ms) => {
    state.memory = memory;
    clock.advance(ms);
    return state.stress.isActive;
  };
  expect([after(0.7, 1000), after(0.8, 100), after(0.7, 60_000), after(0.3, 9000), after(0.3, 2000)]).toEqual([
    false,
    true,
    true,
    true,
    false,
  ]);
});

test('monitor follows a lasting event-loop delay, and not one pause', () => {
  const clock = new ManualClock();
  const delays = [3000, 0, 0, 0, 0, 0, 0, 0, 0, 0];
  const { stress } = monitor({
    now: () => clock.now(),
    after: (ms, task) => clock.after(ms + (delays.shift() ?? 600), task),
  });
  clock.advance(4000);
  expect(stress.isActive).toBe(false);
  clock.advance(5000);
  expect([stress.isActive, stress.rating.reason]).toEqual([true, 'stress_relief/deterministic/EventLoopDelay']);
});

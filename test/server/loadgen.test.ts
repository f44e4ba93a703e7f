import { expect, test } from 'vitest';
import { otlpFromJson } from '../../src/formats/otlp/from-json.js';
import { parseField } from '../../src/loadgen/fields.js';
import { Random } from '../../src/loadgen/random.js';
import { tracesDue } from '../../src/loadgen/schedule.js';
import { httpBackend } from '../support/backends.js';
import { spansOf } from '../support/otlp.js';
import { cli, NOWHERE, startTailrace } from '../support/process.js';
import { times, total } from '../support/rig.js';

const valuesOf = (spec) => {
  const [{ generate }, random] = [parseField(`x=${spec}`, 'seed'), new Random('seed')];
  return times(4000, () => generate(random));
};

test.each([
  ['/i10', (values) => [new Set(values).size, typeof values[0]], [10, 'bigint']],
  ['/f-100,100', (values) => [Math.min(...values), Math.max(...values)].map(Math.round), [-100, 100]],
  ['/ig50,3', (values) => Math.round(total(values, Number) / values.length), 50],
  ['/b20', (values) => Math.round(values.filter(Boolean).length / 400), 2],
  ['/sw12', (values) => new Set(values).size, 12],
  ['/sq9', (values) => new Set(values).size, 9],
  ['/u3,4', (values) => new Set(values).size, 12],
  [
    '/st10,20',
    (values) => [400, 500].map((from) => Math.round(values.filter((code) => code >= from).length / 400)),
    [3, 2],
  ],
  ['/sx32', ([first]) => /^[0-9a-f]{32}$/.test(first), true],
  ['1.5', ([first]) => first, 1.5],
])('the generator %s', (spec, summarise, expected) => {
  expect(summarise(valuesOf(spec))).toEqual(expected);
});

test('the rate ramps up, holds and ramps down', () => {
  const schedule = { tracesPerSecond: 100, runMs: 10_000, rampMs: 4000, maxTraces: Number.POSITIVE_INFINITY };
  expect([0, 2000, 4000, 14_000, 16_000, 18_000, 99_000].map((ms) => tracesDue(schedule, ms))).toEqual([
    1, 50, 200, 1200, 1350, 1400, 1400,
  ]);
});

test('prints traces of the shape asked for, the same for the same seed', async () => {
  const args =
    'loadgen --sender print --tracecount 200 --depth 4 --nspans 10 --extra 2 --services 3 --errors 25 --seed a 1.level=/sw3'.split(
      ' ',
    );
  const [first, second] = await Promise.all([cli(args), cli(args)]);
  const read = ({ stdout }) =>
    stdout
      .trim()
      .split('\n')
      .flatMap((line) => spansOf(otlpFromJson('traces', Buffer.from(line))));
  const spans = read(first);
  const byId = new Map(spans.map((each) => [each.raw.spanId, each]));
  const depthOf = ({ raw }) => (raw.parentSpanId ? 1 + depthOf(byId.get(raw.parentSpanId)) : 0);
  expect([
    spans.length,
    Math.max(...spans.map(depthOf)),
    new Set(spans.map(({ resource }) => JSON.stringify(resource))).size,
  ]).toEqual([2000, 3, 3]);
  expect(spans.every((each) => Object.keys(each.attributes).length === 2 + Number(depthOf(each) === 1))).toBe(true);
  expect(Math.abs(spans.filter(({ raw }) => raw.status).length - 50)).toBeLessThan(20);
  expect(read(second).map(({ id, attributes }) => [id, attributes])).toEqual(
    spans.map(({ id, attributes }) => [id, attributes]),
  );
  expect(first.stderr).toMatch(/^200 traces, 2,000 spans written, 0 failed/);
});

test('sends by each protocol, and says so when it cannot', async () => {
  const backend = await httpBackend();
  const node = await startTailrace({ config: { Exporters: [backend.exporter] } });
  const run = (sender, host, ...rest) =>
    cli(['loadgen', '--sender', sender, '--host', host, '--tps', '100', '--runtime', '200ms', ...rest]);
  for (const result of await Promise.all([
    run('otlp-http', node.url),
    run('otlp-grpc', node.grpc),
    run('honeycomb', node.http),
  ])) {
    expect(result).toMatchObject({ code: 0, stderr: expect.stringMatching(/^20 traces, 60 spans acknowledged/) });
  }
  await expect.poll(() => backend.spans().length).toBe(180);
  expect(await run('otlp-http', NOWHERE)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/60 failed.*ECONNREFUSED/s),
  });
  expect(await run('print', NOWHERE, 'x=/zz')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/"x=\/zz" names no generator/),
  });
});

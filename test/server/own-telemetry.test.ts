import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Throttle } from '../../src/telemetry/logger.js';
import { scratchFolder } from '../support/cleanup.js';
import { honeycombBackend } from '../support/honeycomb.js';
import { decode, request, span } from '../support/otlp.js';
import { BIN, launch, startTailrace, testConfig, writeFile } from '../support/process.js';
import { times, total } from '../support/rig.js';

const CONSOLE = { Exporters: [{ Type: 'console' }] };

test('metrics are pushed as deltas, and the decision loop is traced', async () => {
  const backend = await honeycombBackend();
  // Slower than the interval, so that a push is always still on its way when the next is due.
  const { answer } = backend;
  backend.answer = (incoming) => sleep(150).then(() => answer(incoming));
  const config = {
    ...CONSOLE,
    OTelMetrics: { Enabled: true, ReportingInterval: '100ms', AdditionalAttributes: { region: 'eu' } },
    OTelTracing: { Enabled: true, SampleRate: 1 },
  };
  const node = await startTailrace({
    config,
    env: { REFINERY_TELEMETRY_ENDPOINT: backend.url, REFINERY_HONEYCOMB_API_KEY: 'own-key' },
  });
  const pushes = () => backend.requests.filter(({ url }) => url === '/v1/metrics');
  for (const trace of [1, 2]) {
    await node.post(request(times(3, () => span({ trace }))));
    await expect.poll(() => pushes().length).toBeGreaterThan(pushes().length + 1);
  }
  await node.stop();
  const pushed = pushes().flatMap(({ body }) => decode(body, 'metrics').resourceMetrics);
  const points = (name, type) =>
    pushed.flatMap(
      ({ scopeMetrics }) => scopeMetrics[0].metrics.find((metric) => metric.name === name)[type].dataPoints,
    );
  expect(total(points('span_received', 'sum'), ({ asDouble }) => asDouble)).toBe(6);
  expect(total(points('trace_span_count', 'histogram'), ({ bucketCounts }) => Number(bucketCounts[1]))).toBe(2);
  expect(pushed[0].resource.attributes).toContainEqual({ key: 'region', value: { stringValue: 'eu' } });
  expect(pushes()[0].headers).toMatchObject({
    'x-honeycomb-team': 'own-key',
    'x-honeycomb-dataset': 'Refinery Metrics',
  });
  expect(
    total(
      backend.spans().filter(({ name }) => name === 'decision_loop'),
      ({ attributes }) => attributes.items,
    ),
  ).toBe(6);
});

test('logs go to Honeycomb, or as text to standard output', async () => {
  const backend = await honeycombBackend();
  const start = (config) =>
    launch(process.execPath, [
      BIN,
      '-c',
      writeFile(scratchFolder(), 'config.yaml', testConfig({ ...CONSOLE, ...config })),
    ]);
  const remote = start({
    Logger: { Type: 'honeycomb' },
    HoneycombLogger: { APIHost: backend.url, APIKey: 'log-key', AdditionalAttributes: { region: 'eu' } },
  });
  const local = start({ StdoutLogger: { Structured: false } });
  await expect
    .poll(() => backend.events().at(-1))
    .toMatchObject({
      dataset: 'Refinery Logs',
      key: 'log-key',
      data: { msg: 'listening', level: 'info', region: 'eu' },
    });
  await expect.poll(() => local.stdout).toMatch(/^time=\S+ level=info msg=listening version=/m);
  expect(remote.stdout).toBe('');
});

test('a throttled message says how many lines it stands for', () => {
  const throttle = new Throttle(2);
  expect([...times(5, () => throttle.pass('a', 0)), throttle.pass('b', 0), throttle.pass('a', 500)]).toEqual([
    1, 1, 0, 0, 0, 1, 4,
  ]);
});

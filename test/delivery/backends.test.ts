// The real binary before backends that misbehave, for each kind of exporter.
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { encodeResponse } from '../../src/formats/otlp/replies.js';
import { grpcBackend, httpBackend } from '../support/backends.js';
import { scratchFolder } from '../support/cleanup.js';
import { honeycombBackend, keyFor } from '../support/honeycomb.js';
import { logsRequest, request, span } from '../support/otlp.js';
import { cli, NOWHERE, startTailrace, testConfig, writeFile } from '../support/process.js';
import { times } from '../support/rig.js';

const KEY = { 'x-honeycomb-team': keyFor('prod') };
const GRPC_CODES = { 400: 3, 401: 16, 404: 12, 413: 8, 429: 8, 500: 13 };
const spans = (count, name = 'good', attributes = {}) =>
  times(count, () => span({ trace: Math.random(), name, attributes }));

/** `statusFor(body, signal)` gives an HTTP status, which a gRPC backend says in its own way. */
const BACKENDS = {
  async 'otlp-http'(statusFor) {
    const backend = await httpBackend(({ body, url }) => ({ status: statusFor(body, url.slice(4)) }));
    return { ...backend, names: () => backend.spans().map(({ name }) => name) };
  },
  async 'otlp-grpc'(statusFor) {
    const backend = await grpcBackend((body, _headers, signal) => {
      const code = GRPC_CODES[statusFor(body, signal)];
      return code && { code, details: 'no' };
    });
    return { ...backend, names: () => backend.spans().map(({ name }) => name) };
  },
  async honeycomb(statusFor) {
    const backend = await honeycombBackend(({ body, url }) => {
      const status = url === '/1/auth' ? 200 : statusFor(body, 'traces');
      return status !== 200 && { status };
    });
    const exporter = { Type: 'honeycomb', Endpoint: backend.url };
    return { ...backend, exporter, names: () => backend.events().map(({ data }) => data.name) };
  },
};

const start = (backend, config = {}) =>
  startTailrace({
    config: { Exporters: [{ ...backend.exporter, Name: 'out' }], Storage: { Path: 'data' }, ...config },
  });
const statusOf = async (node) => (await (await node.query('/stats')).json()).exporters[0];

describe.each(Object.keys(BACKENDS))('%s', (type) => {
  test('holds its backlog through every kind of refusal, says so, and splits it for a limit', async () => {
    let statusFor = () => 200;
    const backend = await BACKENDS[type]((body) => statusFor(body));
    const node = await start(backend);
    for (const [status, state] of [
      [401, 'refused'],
      [500, 'down'],
      [404, 'refused'],
      [429, 'throttled'],
    ]) {
      statusFor = () => status;
      await node.post(request(spans(25, 'good', { pad: 'x'.repeat(1000) })), KEY);
      await expect
        .poll(() => statusOf(node))
        .toMatchObject({ state, since: expect.any(String), lastError: expect.any(String) });
      expect((await node.metrics())('tailrace_exporter_state', `state="${state}"`)).toBe(1);
    }
    statusFor = (body) => (body.length > 10_000 ? 413 : 200);
    await expect
      .poll(() => statusOf(node), { timeout: 45_000 })
      .toMatchObject({ state: 'delivering', exported: 100, lost: 0 });
    expect(backend.names()).toHaveLength(100);
    expect(node.logs().flatMap(({ state }) => state ?? [])).toEqual([
      'refused',
      'down',
      'refused',
      'throttled',
      'delivering',
    ]);
  });

  test('sets refused records aside, and replay delivers them under their own headers', async () => {
    let isPicky = true;
    const backend = await BACKENDS[type]((body) => (isPicky && body.includes('unwelcome') ? 400 : 200));
    const node = await start(backend, { Network: { ForwardHeaders: ['x-scope-orgid'] } });
    const bad = spans(1, 'unwelcome', { big: 2n ** 62n, half: 0.5 });
    await node.post(request([...spans(20), ...bad, ...spans(20)]), { ...KEY, 'x-scope-orgid': 'a' });
    await expect
      .poll(() => statusOf(node))
      .toMatchObject({ state: 'delivering', exported: 40, lost: 1, setAside: 1, queued: 0 });
    const file = join(node.folder, 'data/set-aside/out.jsonl');
    expect(statSync(file).mode & 0o777).toBe(0o600);
    expect(JSON.parse(readFileSync(file, 'utf8')).tailrace.reason).toMatch(/400|INVALID_ARGUMENT/);
    expect(readFileSync(file, 'utf8')).toContain('unwelcome');

    isPicky = false;
    const flags = type === 'otlp-grpc' ? ['--type', type] : [];
    const run = await cli(['replay', '--endpoint', backend.exporter.Endpoint, ...flags, file]);
    expect([run.code, run.stderr]).toEqual([0, '1 span delivered in 1 request\n']);
    const { headers } = backend.requests.at(-1);
    expect([headers['x-scope-orgid'], headers['x-honeycomb-team']]).toEqual([
      'a',
      type === 'honeycomb' ? keyFor('prod') : undefined,
    ]);
    const fields = type === 'honeycomb' ? backend.events().at(-1).data : backend.spans().at(-1).attributes;
    expect([backend.names().at(-1), fields.big, fields.half]).toEqual(['unwelcome', 2n ** 62n, 0.5]);
    expect((await cli(['simulate', '--json', file])).stdout).toContain('"seen": 1');
  });
});

test.each(['otlp-http', 'otlp-grpc'])('%s: a backend that takes only traces costs one log line', async (type) => {
  const backend = await BACKENDS[type]((_, signal) => (signal === 'traces' ? 200 : 404));
  const node = await start(backend);
  await node.post(logsRequest([{}, {}]), {}, '/v1/logs');
  await expect
    .poll(async () => (await node.post(request(spans(1)))) && statusOf(node), { interval: 100 })
    .toMatchObject({ state: 'delivering', skipped: 2, lost: 0, lastError: null });
  expect(await node.stop()).toBe(0);
  expect(node.logs().filter(({ level }) => level !== 'info')).toHaveLength(1);
});

test.each(['otlp-http', 'honeycomb'])('%s: a web page that answers 200 is no delivery', async (Type) => {
  const page = { headers: { 'content-type': 'text/html' }, body: '<!doctype html><title>Sign in</title>' };
  const backend = await honeycombBackend(({ url }) => url !== '/1/auth' && page);
  const node = await start({ exporter: { Type, Endpoint: backend.url } });
  await node.post(request(spans(3)), KEY);
  await expect
    .poll(() => statusOf(node))
    .toMatchObject({
      state: 'refused',
      exported: 0,
      queued: 3,
      lastError: expect.stringMatching(/text\/html.*Endpoint/),
    });
});

test('a warning is logged, and a batch that is rejected whole in a 200 is set aside', async () => {
  const replies = [
    { rejected: 0, errorMessage: 'this API is deprecated' },
    { rejected: 2, errorMessage: 'too old' },
  ];
  const backend = await httpBackend(() => ({ body: encodeResponse(replies.shift()) }));
  const node = await start(backend);
  for (const attempts of [1, 2]) {
    await node.post(request(spans(2)));
    await expect.poll(() => backend.attempts).toBe(attempts);
  }
  await expect.poll(() => statusOf(node)).toMatchObject({ exported: 2, setAside: 2, queued: 0 });
  expect(node.logs().find(({ level }) => level === 'warn').detail).toBe('this API is deprecated');
});

test.each([1, 2])('a rotated SendKey reaches the backlog, with %i workers', async (WorkerCount) => {
  const backend = await honeycombBackend(
    ({ url, headers }) => url !== '/1/auth' && headers['x-honeycomb-team'] !== keyFor('new') && { status: 401 },
  );
  const configWith = (SendKey) => ({
    Exporters: [{ Type: 'honeycomb', Endpoint: backend.url }],
    Collection: { WorkerCount },
    AccessKeys: { SendKey, SendKeyMode: 'missingonly' },
  });
  const node = await startTailrace({ config: configWith(keyFor('old')) });
  await node.post(request(spans(20)));
  await expect.poll(() => statusOf(node)).toMatchObject({ state: 'refused', queued: 20 });
  writeFile(node.folder, 'config.yaml', testConfig(configWith(keyFor('new'))));
  node.child.kill('SIGHUP');
  await expect.poll(() => backend.events().length).toBe(20);
});

test('a hung tenant is cut off for one that waits, and only its own senders are refused', async () => {
  const backend = await httpBackend(({ headers }) => (headers.tenant === 'hung' ? new Promise(() => {}) : {}));
  const exporter = { ...backend.exporter, Concurrency: 2, QueueSize: '200KB', MaxBatchSize: 10 };
  const node = await start({ exporter }, { Network: { ForwardHeaders: ['tenant'] } });
  const post = async (tenant) =>
    (await node.post(request(spans(10, tenant, { pad: 'x'.repeat(1000) })), { tenant })).status;
  await expect.poll(() => post('hung'), { interval: 150 }).toBe(503);
  expect(await post('quiet')).toBe(200);
  await expect.poll(() => backend.spans().length).toBe(10);
});

describe('replay', () => {
  const capture = () => {
    const otlp = {
      resourceSpans: [
        { scopeSpans: [{ spans: [{ traceId: 'ab'.repeat(16), spanId: 'cd'.repeat(8), name: 'otlp' }] }] },
      ],
    };
    const event = { data: { 'trace.trace_id': 'one', name: 'event' }, samplerate: 7 };
    return writeFile(scratchFolder(), 'capture.jsonl', `${JSON.stringify(otlp)}\n{"broken\n${JSON.stringify(event)}\n`);
  };

  test('sends any capture to any kind of backend with its weights, and names a bad line', async () => {
    const [otlp, honeycomb] = [await httpBackend(), await honeycombBackend()];
    const config = writeFile(
      scratchFolder(),
      'config.yaml',
      testConfig({ Exporters: [{ Type: 'console' }, otlp.exporter] }),
    );
    const runs = [
      await cli(['replay', '-c', config, '--exporter', 'otlp-http', capture()]),
      await cli(['replay', '--endpoint', honeycomb.url, '--type', 'honeycomb', '--apikey', keyFor('prod'), capture()]),
    ];
    for (const { code, stderr } of runs)
      expect([code, stderr]).toEqual([1, expect.stringMatching(/jsonl:2: invalid JSON.*\n2 spans delivered/)]);
    expect(otlp.spans().map(({ name, attributes }) => [name, attributes.SampleRate])).toEqual([
      ['otlp', undefined],
      ['event', 7],
    ]);
    expect(
      honeycomb
        .events()
        .map(({ data, samplerate, key }) => [data.name, samplerate, key])
        .sort(),
    ).toEqual([
      ['event', 7, keyFor('prod')],
      ['otlp', 1, keyFor('prod')],
    ]);
  });

  test.each([
    [['--endpoint', NOWHERE, '--patience', '300ms'], /took nothing for 300ms.*ECONNREFUSED/],
    [[], /say where to send/],
    [['--header', 'a=b'], /name it with --endpoint/],
  ])('with %j it fails, and says why', async (flags, message) => {
    const { code, stderr } = await cli(['replay', ...flags, capture()]);
    expect([code, stderr]).toEqual([1, expect.stringMatching(message)]);
  });
});

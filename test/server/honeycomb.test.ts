import { gzipSync } from 'node:zlib';
import Libhoney from 'libhoney';
import { expect, test } from 'vitest';
import { zstdCompress } from '../../src/base/zstd.js';
import { GRPC_PATHS } from '../../src/formats/otlp/replies.js';
import { grpcBackend, grpcClient, httpBackend } from '../support/backends.js';
import { CLASSIC_KEY, eventsOf, honeycombBackend, json, keyFor, pack } from '../support/honeycomb.js';
import { encode, idOf, logsRequest, request, span } from '../support/otlp.js';
import { startTailrace } from '../support/process.js';
import { ERRORS_ONLY } from '../support/rig.js';

const KEY = { 'x-honeycomb-team': keyFor('prod') };
const AS_JSON = { ...KEY, 'content-type': 'application/json' };

async function start({ config = {}, intercept = undefined, ...rest } = {}) {
  const honeycomb = await honeycombBackend(intercept);
  const node = await startTailrace({
    config: { ...config, Network: { HoneycombAPI: honeycomb.url, ...config.Network } },
    ...rest,
  });
  return { honeycomb, node };
}

test('the real libhoney sends through, and hears back for each event', async () => {
  const { honeycomb, node } = await start({ rules: ERRORS_ONLY });
  const statuses = [];
  const client = new Libhoney({
    writeKey: keyFor('prod'),
    dataset: 'my shop',
    apiHost: node.url,
    responseCallback: (responses) => statuses.push(...responses.map((each) => each.status_code)),
  });
  const events = [
    { 'trace.trace_id': 'one', name: 'root' },
    { 'trace.trace_id': 'one', 'trace.parent_id': 'p', name: 'child', error: 'boom' },
    { 'trace.trace_id': 'two', name: 'fine' },
    { name: 'outside' },
  ];
  for (const fields of events) Object.assign(client.newEvent().add(fields), { sampleRate: 3 }).sendPresampled();
  await client.flush();
  await node.stop();
  expect(statuses).toEqual([202, 202, 202, 202]);
  expect(
    honeycomb
      .events()
      .map(({ data, dataset, samplerate, key }) => [data.name, dataset, samplerate, key, data['meta.span_count']])
      .sort(),
  ).toEqual([
    ['child', 'my shop', 3, keyFor('prod'), undefined],
    ['outside', 'my shop', 3, keyFor('prod'), undefined],
    ['root', 'my shop', 3, keyFor('prod'), 2],
  ]);
});

test('takes events in every encoding and time format', async () => {
  const { honeycomb, node } = await start();
  const at = '1700000000.250000000';
  const times = [
    '2023-11-14T23:13:20.25+01:00',
    '1700000000.25',
    '1700000000250',
    '1700000000250000000',
    1700000000.25,
  ];
  const msgpack = { ...KEY, 'content-type': 'application/msgpack' };
  const posts = [
    [
      gzipSync(JSON.stringify(times.map((time) => ({ time, data: { n: 1 } })))),
      { ...AS_JSON, 'content-encoding': 'gzip' },
      '/1/batch/d',
    ],
    [
      zstdCompress(pack([{ time: new Date(1_700_000_000_250), data: { n: 1 } }])),
      { ...msgpack, 'content-encoding': 'zstd' },
      '/1/batch/d',
    ],
    ['{"n":1}', { ...AS_JSON, 'x-honeycomb-event-time': times[0] }, '/1/events/d'],
    [pack({ n: 1 }), { ...msgpack, 'x-honeycomb-event-time': times[2] }, '/1/events/d'],
  ];
  for (const post of posts) expect((await node.post(...post)).status).toBe(200);
  const mixed = await node.post(`[{"data":{}},{"time":"${at}","data":{"n":9007199254740993}}]`, AS_JSON, '/1/batch/d');
  expect(await mixed.json()).toEqual([{ status: 400, error: 'empty event data' }, { status: 202 }]);
  for (const [body, path] of [
    ['{}', 'events'],
    ['[1]', 'events'],
    ['{"a":', 'events'],
    ['[{"data":{"n":1}},5]', 'batch'],
    ['{}', 'batch'],
  ]) {
    const response = await node.post(body, AS_JSON, `/1/${path}/d`);
    expect([response.status, (await response.json()).error]).toEqual([
      400,
      expect.stringMatching(/^failed to parse event/),
    ]);
  }
  await node.stop();
  expect(honeycomb.events().map(({ time }) => time)).toEqual(Array(9).fill(at));
  expect(honeycomb.events().map(({ data }) => data.n)).toContain(9007199254740993n);
});

test('one trace may mix OTLP spans, logs and events, and leaves by both protocols', async () => {
  const otlp = await httpBackend();
  const { honeycomb, node } = await start({
    rules: ERRORS_ONLY,
    config: {
      Exporters: [{ Type: 'honeycomb' }, otlp.exporter],
      IDFields: { TraceNames: ['tid'] },
      Traces: { SendDelay: '1m', TraceTimeout: '1m' },
    },
  });
  const [trace, spanId] = [idOf('mixed'), idOf('root', 16)];
  await node.post(
    request([span({ trace, id: spanId, name: 'root', events: [{ name: 'note' }] }), span({ trace: 'dropped' })]),
    KEY,
  );
  await node.post(
    logsRequest([
      { trace, body: 'kept' },
      { trace: 'dropped', body: 'dropped' },
    ]),
    KEY,
    '/v1/logs',
  );
  await grpcClient(node.grpc).call(logsRequest([{ body: 'alone' }]), { path: GRPC_PATHS.logs, headers: KEY });
  const data = {
    tid: trace,
    'trace.parent_id': spanId,
    'trace.span_id': 'not-hex',
    name: 'query',
    duration_ms: 2.5,
    error: 'timeout',
    rows: 3,
    'span.kind': 'client',
  };
  await node.post(
    JSON.stringify([{ time: '1700000000', samplerate: 2, data }]),
    { ...AS_JSON, 'x-honeycomb-team': keyFor('other') },
    '/1/batch/db',
  );
  await node.stop();

  expect(
    honeycomb
      .events()
      .map(({ dataset, key, data: each }) => [each.name ?? each.body, dataset, key])
      .sort(),
  ).toEqual([
    ['alone', 'shop', keyFor('prod')],
    ['kept', 'shop', keyFor('prod')],
    ['note', 'shop', keyFor('prod')],
    ['query', 'db', keyFor('other')],
    ['root', 'shop', keyFor('prod')],
  ]);
  expect(
    otlp
      .spans('logs')
      .map(({ raw }) => raw.body.stringValue)
      .sort(),
  ).toEqual(['alone', 'kept']);
  expect(otlp.spans().find(({ name }) => name === 'query')).toMatchObject({
    trace,
    attributes: { rows: 3, SampleRate: 2, 'trace.span_id': 'not-hex' },
    raw: {
      kind: 3,
      status: { code: 2, message: 'timeout' },
      parentSpanId: Buffer.from(spanId, 'hex').toString('base64'),
      startTimeUnixNano: '1700000000000000000',
      endTimeUnixNano: '1700000000002500000',
    },
    resource: { resource: { attributes: [{ key: 'service.name', value: { stringValue: 'db' } }] } },
  });
  expect(otlp.requests.filter(({ headers }) => headers['x-honeycomb-team'])).toEqual([]);
});

test('metrics pass through untouched, and without a Honeycomb exporter nothing goes to Honeycomb', async () => {
  const [http, grpc] = [await httpBackend(), await grpcBackend()];
  const { honeycomb, node } = await start({ config: { Exporters: [http.exporter, grpc.exporter] } });
  const metrics = {
    resourceMetrics: [
      {
        scopeMetrics: [
          {
            metrics: [
              {
                name: 'm',
                histogram: { dataPoints: [{ count: '3', bucketCounts: ['1', '2'], explicitBounds: [0.5] }] },
              },
            ],
          },
        ],
      },
    ],
  };
  const body = encode(metrics, 'metrics');
  expect((await node.post(body, KEY, '/v1/metrics')).status).toBe(200);
  expect((await grpcClient(node.grpc).call(body, { path: GRPC_PATHS.metrics })).error).toBeNull();
  expect(await (await node.post(JSON.stringify(metrics), AS_JSON, '/v1/metrics')).text()).toBe('{}');
  expect((await node.post('{}', AS_JSON, '/1/markers/d')).status).toBe(404);
  await node.stop();
  for (const { requests } of [http, grpc]) {
    expect(requests.filter((each) => each.body.equals(body))).toHaveLength(2);
    expect(requests).toHaveLength(3);
  }
  expect(honeycomb.attempts).toBe(0);
});

test('other routes are relayed', async () => {
  const intercept = ({ url, body, headers, method }) =>
    url.startsWith('/1/markers') && json({ url, method, body: String(body), headers }, 201);
  const { honeycomb, node } = await start({
    intercept,
    config: { Network: { AdditionalHeaders: { 'X-Proxy': 'yes' } } },
  });
  const response = await node.post('{"message":"deploy"}', AS_JSON, '/1/markers/d?a=1');
  expect([response.status, await response.json()]).toMatchObject([
    201,
    {
      url: '/1/markers/d?a=1',
      method: 'POST',
      body: '{"message":"deploy"}',
      headers: { ...KEY, 'x-proxy': 'yes', 'x-forwarded-for': expect.stringMatching(/^127.0.0.1:\d+$/) },
    },
  ]);
  expect((await (await fetch(`${node.url}/1/auth`, { headers: KEY })).json()).environment.name).toBe('prod');
  await honeycomb.close();
  expect((await fetch(`${node.url}/1/auth`)).status).toBe(503);
});

test("each event's status is heeded, an oversized event is counted, and no key is shown", async () => {
  let isFirst = true;
  const intercept = (incoming) => {
    if (!incoming.url.startsWith('/1/batch') || !isFirst) return undefined;
    isFirst = false;
    const statusOf = { busy: 429, bad: 400, note: 400 };
    const statuses = eventsOf(incoming).map(({ data }) => ({
      status: statusOf[data.name] ?? 202,
      error: `no good: ${CLASSIC_KEY}`,
    }));
    return { headers: { 'content-type': 'application/msgpack' }, body: pack(statuses) };
  };
  const { honeycomb, node } = await start({
    intercept,
    config: { Debugging: { AdditionalErrorFields: ['name'] }, Logger: { Level: 'debug' } },
  });
  const spans = [
    span({ name: 'bad' }),
    span({ name: 'good', events: [{ name: 'note' }] }),
    span({ name: 'busy' }),
    span({ name: 'huge', attributes: { pad: 'x'.repeat(1e6) } }),
  ];
  await node.post(request(spans), { 'x-honeycomb-team': CLASSIC_KEY, 'x-honeycomb-dataset': 'd' });
  await expect.poll(async () => (await node.metrics())('tailrace_spans_exported_total')).toBe(2);
  const metric = await node.metrics();
  expect(['rejected', 'too_large'].map((cause) => metric('tailrace_spans_lost_total', cause))).toEqual([1, 1]);
  expect(eventsOf(honeycomb.requests[1]).map(({ data }) => data.name)).toEqual(['busy']);
  expect(node.stdout).toMatch(/event status 400.*name=\\"bad/);
  const shown = [
    node.stdout,
    node.stderr,
    await node.metricsText(),
    await (await node.query('/configmetadata')).text(),
  ];
  expect(shown.join()).not.toContain(CLASSIC_KEY);
});

test('keys are checked alike on every transport', async () => {
  const AccessKeys = {
    AcceptOnlyListedKeys: true,
    ReceiveKeys: ['listed'],
    SendKey: keyFor('send'),
    SendKeyMode: 'all',
  };
  const { honeycomb, node } = await start({ config: { AccessKeys } });
  const { call } = grpcClient(node.grpc);
  const attempts = async (headers) => [
    (await node.post(request([span()]), headers)).status,
    (await node.post(logsRequest([{}]), headers, '/v1/logs')).status,
    (await node.post('{"a":1}', { ...headers, 'content-type': 'application/json' }, '/1/events/d')).status,
    (await call(request([span()]), { headers })).error?.code ?? 0,
  ];
  for (const headers of [{}, { 'x-honeycomb-team': 'unlisted' }])
    expect(await attempts(headers)).toEqual([401, 401, 401, 16]);
  for (const headers of [{ 'x-honeycomb-team': 'listed' }, { authorization: 'Bearer listed' }])
    expect(await attempts(headers)).toEqual([200, 200, 200, 0]);
  await node.stop();
  expect(honeycomb.events().map(({ key }) => key)).toEqual(Array(8).fill(keyFor('send')));
});

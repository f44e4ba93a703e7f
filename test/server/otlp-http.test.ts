import { readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { zstdCompress } from '../../src/base/zstd.js';
import { decodeResponse, decodeStatus } from '../../src/formats/otlp/replies.js';
import { otlpToJson } from '../../src/formats/otlp/to-json.js';
import { grpcBackend, httpBackend } from '../support/backends.js';
import { corpusFiles, demoRequests, hasCorpus, jsonRequests } from '../support/corpus.js';
import { encode, request, span, spansOf, withoutStamp } from '../support/otlp.js';
import { startTailrace } from '../support/process.js';
import { ERRORS_ONLY, times } from '../support/rig.js';

const JSON_TYPE = { 'content-type': 'application/json' };
const asJson = (bytes) => JSON.stringify(otlpToJson('traces', bytes));
const bodyOf = async (response) => Buffer.from(await response.arrayBuffer());

async function start(config = {}, rules = undefined) {
  const backend = await httpBackend();
  return { backend, node: await startTailrace({ config: { Exporters: [backend.exporter], ...config }, rules }) };
}

test('takes every spelling of a request, and answers in its encoding', async () => {
  const { node, backend } = await start();
  const one = () => request([span()]);
  const repetitive = request([span({ attributes: { pad: 'x'.repeat(500_000) } })]);
  const cases = [
    [one(), {}],
    [one(), { 'content-type': 'application/protobuf', 'content-encoding': 'identity' }],
    [one(), {}, '/v1/traces/'],
    [Readable.from([...one()].map((byte) => Buffer.of(byte))), {}],
    [gzipSync(one()), { 'content-encoding': 'gzip' }],
    [Buffer.concat([gzipSync(repetitive), gzipSync(Buffer.alloc(0))]), { 'content-encoding': 'GZIP' }],
    [zstdCompress(one()), { 'content-encoding': 'zstd' }],
    [Buffer.concat([zstdCompress(Buffer.alloc(0)), zstdCompress(repetitive)]), { 'content-encoding': 'zstd' }],
    [asJson(one()), { 'content-type': 'Application/JSON; charset=utf-8' }],
    [gzipSync(asJson(one())), { ...JSON_TYPE, 'content-encoding': 'gzip' }],
  ];
  for (const [body, headers, path] of cases) {
    const response = await node.post(body, headers, path);
    const type = (headers['content-type'] ?? 'application/x-protobuf').split(';')[0].toLowerCase();
    expect([response.status, response.headers.get('content-type'), await response.text()]).toEqual([
      200,
      type,
      type.endsWith('json') ? '{}' : '',
    ]);
  }
  await expect.poll(() => backend.spans().length).toBe(cases.length);
  for (const empty of [{}, { resourceSpans: [{}] }, { resourceSpans: [{ scopeSpans: [{}] }] }]) {
    expect((await node.post(encode(empty))).status).toBe(200);
    expect((await node.post(JSON.stringify(empty), JSON_TYPE)).status).toBe(200);
  }
});

test('refuses a bad request with a 4xx that says why, and takes nothing from it', async () => {
  const { node } = await start({ Network: { MaxRequestSize: '1MB' } });
  const good = request([span()]);
  const huge = Buffer.concat(times(20_000, () => good));
  const cases = [
    [Buffer.concat([good, Buffer.from('junk')]), {}, 400, /invalid protobuf/],
    [good, { 'content-encoding': 'gzip' }, 400, /not valid gzip/],
    [gzipSync(good).subarray(0, -9), { 'content-encoding': 'gzip' }, 400, /not valid gzip/],
    [zstdCompress(good).subarray(0, -3), { 'content-encoding': 'zstd' }, 400, /not valid zstd/],
    [good, { 'content-encoding': 'br' }, 415, /use gzip, zstd, deflate, snappy or none/],
    [huge, {}, 413, /limit of 1000000 bytes/],
    [Readable.from([huge]), {}, 413, /limit of 1000000 bytes/],
    [gzipSync(huge), { 'content-encoding': 'gzip' }, 413, /limit/],
    [zstdCompress(huge), { 'content-encoding': 'zstd' }, 413, /limit/],
  ];
  for (const [body, headers, status, message] of cases) {
    const response = await node.post(body, headers);
    expect([response.status, decodeStatus(await bodyOf(response)).message]).toEqual([
      status,
      expect.stringMatching(message),
    ]);
  }
  expect(await (await node.post('{"resourceSpans":', JSON_TYPE)).json()).toEqual({
    code: 3,
    message: expect.stringMatching(/invalid JSON.* at byte 17/),
  });
  for (const type of ['text/plain', 'nonsense', ''])
    expect((await node.post(good, { 'content-type': type })).status).toBe(415);
  expect((await fetch(`${node.url}/v1/traces`)).status).toBe(405);
  const metric = await node.metrics();
  expect([metric('tailrace_spans_accepted_total'), metric('tailrace_requests_refused_total', 'too-large')]).toEqual([
    0, 4,
  ]);
  expect(metric('memory_heap_allocation')).toBeLessThan(100_000);
});

test('a span with a bad id is counted in a partial success, and the others are taken', async () => {
  const { node, backend } = await start();
  const body = request([span(), span({ traceId: Buffer.alloc(7, 1) }), span({ spanId: Buffer.alloc(8) })]);
  expect(decodeResponse('traces', await bodyOf(await node.post(body)))).toEqual({
    rejected: 2,
    errorMessage: expect.stringMatching(/16 bytes/),
  });
  expect((await (await node.post(asJson(body), JSON_TYPE)).json()).partialSuccess.rejectedSpans).toBe('2');
  await expect.poll(() => backend.spans().length).toBe(2);
});

test('a browser at a configured origin gets CORS headers on its preflight and its POST', async () => {
  const { node } = await start({ Network: { AllowedOrigins: ['https://*.shop.test'] } });
  const preflight = (origin) =>
    fetch(`${node.url}/v1/traces`, {
      method: 'OPTIONS',
      headers: { origin, 'access-control-request-headers': 'content-type,x-a' },
    });
  const allowed = await preflight('https://www.shop.test');
  expect([allowed.status, allowed.headers.get('access-control-allow-headers')]).toEqual([204, 'content-type,x-a']);
  for (const response of [allowed, await node.post('{}', { ...JSON_TYPE, origin: 'https://www.shop.test' })]) {
    expect(response.headers.get('access-control-allow-origin')).toBe('https://www.shop.test');
  }
  expect((await preflight('https://elsewhere.test')).headers.get('access-control-allow-origin')).toBeNull();
});

test('with no room left it answers 503 with Retry-After, and later delivers all that it took', async () => {
  const { node, backend } = await start({ Collection: { MaxAlloc: '4MiB' } });
  backend.answer = () => ({ status: 503 });
  let accepted = 0;
  let response;
  for (; accepted < 500; accepted++) {
    response = await node.post(request([span({ trace: accepted, attributes: { pad: 'x'.repeat(100_000) } })]));
    if (response.status !== 200) break;
  }
  expect([response.status, response.headers.get('retry-after')]).toEqual([503, '1']);
  expect((await fetch(`${node.url}/alive`)).status).toBe(200);
  backend.answer = () => undefined;
  await expect.poll(() => backend.spans().length).toBe(accepted);
});

test.skipIf(!hasCorpus)('the demo capture yields exactly the traces with an error, each span as it came', async () => {
  const backend = await grpcBackend();
  const node = await startTailrace({
    config: { Exporters: [backend.exporter], Traces: { SendDelay: '5m', TraceTimeout: '5m' } },
    rules: ERRORS_ONLY,
  });
  const requests = demoRequests();
  for (const body of requests) expect((await node.post(body)).status).toBe(200);
  expect(await node.stop()).toBe(0);

  const sent = requests.flatMap((body) => spansOf(body));
  // `error` is the status, or an attribute of that name.
  const hasError = ({ raw }) =>
    raw.status?.code === 2 ||
    [raw, ...raw.events].some(({ attributes }) => attributes.some(({ key }) => key === 'error'));
  const failed = new Set(sent.filter(hasError).map(({ trace }) => trace));
  const texts = (spans) => spans.map((each) => JSON.stringify(withoutStamp(each))).sort();
  const [expected, actual] = [texts(sent.filter(({ trace }) => failed.has(trace))), texts(backend.spans())];
  expect([sent.length, actual.length]).toEqual([64_151, expected.length]);
  expect(expected.length).toBeGreaterThan(3869);
  expect(actual.find((text, index) => text !== expected[index])).toBeUndefined();
});

test.skipIf(!hasCorpus)('every JSON trace file of the corpus is accepted whole', async () => {
  const { node, backend } = await start();
  const files = corpusFiles('traces').filter(
    (file) => /\.jsonl?$/.test(file) && /resource_?spans/i.test(readFileSync(file, 'utf8')),
  );
  for (const body of files.flatMap(jsonRequests)) expect(await (await node.post(body, JSON_TYPE)).text()).toBe('{}');
  await node.stop();
  expect([files.length, backend.spans().length]).toEqual([4, 1066 + 1632 + 3 + 1]);
});

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Metadata, status } from '@grpc/grpc-js';
import { SpanStatusCode } from '@opentelemetry/api';
import { OTLPTraceExporter as GrpcExporter } from '@opentelemetry/exporter-trace-otlp-grpc';
import { OTLPTraceExporter as JsonExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { OTLPTraceExporter as ProtobufExporter } from '@opentelemetry/exporter-trace-otlp-proto';
import { BasicTracerProvider, BatchSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { expect, test } from 'vitest';
import { encodeResponse, encodeStatus } from '../../src/formats/otlp/replies.js';
import { grpcBackend, httpBackend } from '../support/backends.js';
import { request, span, spansOf, traceId } from '../support/otlp.js';
import { startTailrace } from '../support/process.js';
import { ERRORS_ONLY, times } from '../support/rig.js';

test.each([
  ['protobuf', (node) => new ProtobufExporter({ url: `${node.url}/v1/traces`, compression: 'gzip' })],
  ['JSON', (node) => new JsonExporter({ url: `${node.url}/v1/traces` })],
  ['gRPC', (node) => new GrpcExporter({ url: `http://${node.grpc}` })],
])('the OpenTelemetry SDK gets traces through by %s', async (_, exporterFor) => {
  const backend = await httpBackend();
  const node = await startTailrace({ config: { Exporters: [backend.exporter] }, rules: ERRORS_ONLY });
  const provider = new BasicTracerProvider({ spanProcessors: [new BatchSpanProcessor(exporterFor(node))] });
  const tracer = provider.getTracer('shop');
  tracer.startSpan('fine').end();
  tracer
    .startSpan('broken', { attributes: { tries: 3, tags: ['a'] } })
    .setStatus({ code: SpanStatusCode.ERROR })
    .end();
  await provider.shutdown();
  await node.stop();
  expect(backend.spans()).toMatchObject([{ name: 'broken', attributes: { tries: 3, tags: ['a'], SampleRate: 1 } }]);
});

test('several exporters each get every kept span, under its own headers', async () => {
  const [http, grpc] = [await httpBackend(), await grpcBackend()];
  const Headers = { Authorization: 'Bearer ${TOKEN}' };
  const Exporters = [
    { ...http.exporter, Endpoint: `${http.url}/otlp/`, Compression: 'zstd', Headers },
    { ...grpc.exporter, Headers },
    { Type: 'file', Path: 'out/kept.jsonl' },
    { Type: 'console' },
  ];
  const node = await startTailrace({
    config: {
      Exporters,
      Network: { ForwardHeaders: ['X-Scope-OrgID'] },
      Traces: { SendDelay: '1m', TraceTimeout: '1m' },
    },
    env: { TOKEN: 't0ken' },
  });
  await node.post(request([span({ name: 'a\n\u001b[31m' })]), { 'x-scope-orgid': 'a', cookie: 'private' });
  await node.post(request([span({ name: 'b', parent: true })]), { 'x-scope-orgid': 'b' });
  expect(await node.stop()).toBe(0);

  for (const backend of [http, grpc]) {
    const seen = backend
      .spans()
      .map(({ name, headers }) => [name[0], headers['x-scope-orgid'], headers.authorization, headers.cookie]);
    expect(seen.sort()).toEqual([
      ['a', 'a', 'Bearer t0ken', undefined],
      ['b', 'b', 'Bearer t0ken', undefined],
    ]);
  }
  const [{ url, headers, wireBytes }] = http.requests;
  expect([url, headers['content-encoding'], headers['content-length']]).toEqual([
    '/otlp/v1/traces',
    'zstd',
    String(wireBytes),
  ]);
  const lines = readFileSync(join(node.folder, 'out/kept.jsonl'), 'utf8').trim().split('\n');
  expect(lines.map((line) => JSON.parse(line).resourceSpans[0].scopeSpans[0].spans[0].traceId)).toEqual([
    traceId('a'),
    traceId('a'),
  ]);
  expect(node.stdout).toContain(`${traceId('a')}  shop: a\\u000a\\u001b[31m  5.0 ms  1 span  1 in 1\n`);
});

test('HTTP under OnRefusal: drop retries what the protocol says to, and counts the rest', async () => {
  const secret = 'hunter2-secret';
  const scripts = {
    retried: [{ status: 504 }, 'hang up', { status: 429, headers: { 'retry-after': '0' } }],
    refused: [{ status: 500, body: `bad key ${secret}` }],
    partial: [{ body: encodeResponse({ rejected: 1, errorMessage: 'old' }) }],
  };
  const backend = await httpBackend(({ body }) => scripts[spansOf(body)[0].name].shift());
  const node = await startTailrace({
    config: { Exporters: [{ ...backend.exporter, Headers: { 'x-key': secret }, OnRefusal: 'drop' }] },
  });
  for (const name of Object.keys(scripts)) {
    await node.post(request(times(2, () => span({ trace: name, name }))));
    await expect.poll(async () => scripts[name].length + (await node.metrics())('tailrace_spans_queued')).toBe(0);
  }
  const account = async () =>
    ['accepted_total', 'exported_total', 'lost_total', 'queued'].map(
      (
        (metric) => (name) =>
          metric(`tailrace_spans_${name}`)
      )(await node.metrics()),
    );
  await expect.poll(account).toEqual([6, 3, 3, 0]);
  expect(node.stdout).toContain('bad key [redacted]');
  expect(node.stdout).not.toContain(secret);
});

test('gRPC: RESOURCE_EXHAUSTED is retried, and split only if it is about size', async () => {
  const metadata = new Metadata();
  metadata.set('grpc-status-details-bin', Buffer.from(encodeStatus(8, 'slow down', 0)));
  const script = [
    { code: status.RESOURCE_EXHAUSTED, metadata },
    undefined,
    { code: status.RESOURCE_EXHAUSTED },
    undefined,
    { code: status.RESOURCE_EXHAUSTED, details: 'grpc: received message larger than max (9 vs. 8)' },
  ];
  const backend = await grpcBackend(() => script.shift());
  const node = await startTailrace({ config: { Exporters: [backend.exporter] } });
  for (const trace of [1, 2, 3]) {
    await node.post(request(times(4, () => span({ trace }))));
    await expect.poll(() => backend.spans().length).toBe(4 * trace);
  }
  expect([backend.attempts, backend.requests.map(({ spans }) => spans.length)]).toEqual([7, [4, 4, 2, 2]]);
});

test('a password in the endpoint is sent as basic authorization, also with a stray percent sign', async () => {
  const backend = await httpBackend();
  const Endpoint = backend.url.replace('//', '//me:a%40100%@');
  const node = await startTailrace({ config: { Exporters: [{ ...backend.exporter, Endpoint }] } });
  await node.post(request([span()]));
  await node.stop();
  expect(backend.spans()[0].headers.authorization).toBe(`Basic ${btoa('me:a@100%')}`);
});

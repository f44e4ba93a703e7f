import { parse as parseToml } from 'smol-toml';
import { expect, test } from 'vitest';
import { parse as parseYaml } from 'yaml';
import { httpBackend } from '../support/backends.js';
import { scratchFolder } from '../support/cleanup.js';
import { request, span } from '../support/otlp.js';
import { BIN, cli, freePort, launch, startTailrace, testConfig, until, writeFile } from '../support/process.js';
import { ERRORS_ONLY, everyTrace, ruleList } from '../support/rig.js';

const CONSOLE = { Exporters: [{ Type: 'console' }] };

test('health, version and metrics', async () => {
  const backend = await httpBackend();
  const node = await startTailrace({
    config: { Exporters: [backend.exporter], PrometheusMetrics: { Enabled: true, ListenAddr: '127.0.0.1:0' } },
    rules: ERRORS_ONLY,
  });
  const get = async (path) => (await fetch(node.url + path)).json();
  expect([await get('/alive'), await get('/ready'), await get('/version')]).toEqual([
    { alive: 'yes', source: 'refinery' },
    { ready: 'yes', source: 'refinery' },
    { source: 'refinery', version: expect.stringMatching(/^\d+\.\d+\.\d+$/) },
  ]);
  expect((await fetch(`${node.url}/metrics`)).status).toBe(404);
  await node.post(
    request([span({ trace: 1, error: true, events: [{ name: 'e' }] }), span({ trace: 2 }), span({ trace: 2 })]),
  );
  await expect.poll(async () => (await node.metrics())('tailrace_spans_exported_total')).toBe(1);
  const metric = await node.metrics();
  const expected = {
    tailrace_spans_accepted_total: 3,
    tailrace_spans_sampled_out_total: 2,
    tailrace_spans_waiting: 0,
    span_received: 4,
    trace_accepted: 2,
    trace_send_kept: 1,
    trace_send_dropped: 1,
    trace_send_got_root: 1,
    rulesbased_num_kept: 1,
    trace_span_count_sum: 4,
    incoming_router_otlp_trace_http_proto: 1,
    libhoney_upstream_response_20x: 1,
    is_ready: 1,
  };
  expect(Object.fromEntries(Object.keys(expected).map((name) => [name, metric(name)]))).toEqual(expected);
  expect(metric('tailrace_rule_spans_total', 'rule="rest"', 'verdict="dropped"')).toBe(2);
  expect([metric('trace_span_count_bucket', 'le="1"'), metric('trace_span_count_bucket', 'le="4"')]).toEqual([0, 2]);
});

test('/query answers only with the token', async () => {
  const { Samplers } = everyTrace({ DynamicSampler: { SampleRate: 3, FieldList: ['a'] } });
  const rules = { RulesVersion: 2, Samplers: { ...Samplers, Prod: ERRORS_ONLY.Samplers.__default__ } };
  const node = await startTailrace({ config: CONSOLE, rules });
  for (const path of ['/trace/abc', '/allrules/json', '/configmetadata', '/nothing']) {
    const response = await node.query(path, { headers: { 'x-honeycomb-refinery-query': 'wr0ng' } });
    expect([response.status, await response.text()]).toEqual([
      400,
      expect.stringMatching(/^(?!.*wr0ng).*unknown API key/),
    ]);
  }
  const text = async (path) => (await node.query(path)).text();
  expect(JSON.parse(await text('/trace/abc'))).toMatchObject({ traceID: 'abc', node: expect.stringMatching(/^http:/) });
  expect(parseYaml(await text('/rules/yaml/other'))).toMatchObject({
    DynamicSampler: { SampleRate: 3, ClearFrequency: '30s' },
  });
  expect(JSON.parse(await text('/rules/json/Prod')).RulesBasedSampler.rule[0].condition).toEqual([
    { field: 'error', operator: 'exists' },
  ]);
  expect(JSON.parse(await text('/allrules/json')).samplers.Prod).toHaveProperty('rulesbasedsampler');
  expect(parseToml(await text('/allrules/toml'))).toMatchObject(rules);
  expect(JSON.parse(await text('/configmetadata'))).toMatchObject([
    { type: 'config', id: node.files.config },
    { type: 'rules', hash: expect.stringMatching(/^[0-9a-f]{32}$/) },
  ]);
});

test('--validate exits with 0 or 1, and points out what is doubtful', async () => {
  const folder = scratchFolder();
  const doubtful = ruleList([
    { SampleRate: 1, Conditions: [{ Field: 'x', Operator: 'does-not-contain', Value: 'a' }] },
  ]);
  expect(await cli(['--validate', '-r', writeFile(folder, 'good.yaml', doubtful)])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/good.yaml:8: .*MatchAbsentFields/),
  });
  for (const args of [['-V'], []]) {
    const result = await cli([...args, '-r', writeFile(folder, 'bad.yaml', ruleList([{ SampleRat: 1 }]))]);
    expect(result).toMatchObject({ code: 1, stderr: expect.stringMatching(/bad.yaml:6: .*Did you mean "SampleRate"/) });
  }
  expect(await cli(['-V', '-c', 'missing.yaml'])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^missing.yaml: cannot be read/),
  });
});

test('a port that is taken stops the start, and names the setting', async () => {
  const { url } = await httpBackend();
  const config = writeFile(
    scratchFolder(),
    'config.yaml',
    testConfig({ ...CONSOLE, Network: { ListenAddr: url.slice(7) } }),
  );
  expect(await cli(['-c', config])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/cannot listen on .*Network.ListenAddr/),
  });
});

test('without a config it runs the example rules, prints a token, and sends to OTEL_EXPORTER_OTLP_ENDPOINT', async () => {
  const backend = await httpBackend();
  const address = `127.0.0.1:${await freePort()}`;
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: backend.url,
    OTEL_EXPORTER_OTLP_HEADERS: 'x-key=a%20b,x-share=100%',
    REFINERY_GRPC_LISTEN_ADDRESS: '127.0.0.1:0',
    TAILRACE_HTTP_LISTEN_ADDRESS: address,
  };
  const run = launch(process.execPath, [BIN], { env });
  const [, token] = await until('the greeting', () => /Query token: (\w+)\n/.exec(run.stdout));
  expect(
    (await fetch(`http://${address}/query/allrules/yaml`, { headers: { authorization: `Bearer ${token}` } })).status,
  ).toBe(200);
  const body = request([span({ trace: 1, error: true }), span({ trace: 2, attributes: { 'http.route': '/healthz' } })]);
  await fetch(`http://${address}/v1/traces`, {
    method: 'POST',
    body,
    headers: { 'content-type': 'application/x-protobuf' },
  });
  expect(await run.stop('SIGINT')).toBe(0);
  expect(backend.spans()).toMatchObject([
    { attributes: { 'meta.refinery.reason': 'rules/trace/errors' }, headers: { 'x-key': 'a b', 'x-share': '100%' } },
  ]);
});

test('a SIGTERM to `npm start` reaches the server, which delivers what is waiting', async () => {
  const backend = await httpBackend();
  const address = `127.0.0.1:${await freePort()}`;
  const flags = ['--http-listen-address', address, '--grpc-listen-address', '127.0.0.1:0'];
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: backend.url };
  const run = launch('npm', ['start', '--ignore-scripts', '--', ...flags], { env });
  await until('the greeting', () => run.stdout.includes('is listening'));
  const body = request([span({ error: true, parent: true })]);
  const headers = { 'content-type': 'application/x-protobuf' };
  await fetch(`http://${address}/v1/traces`, { method: 'POST', body, headers });
  expect([await run.stop(), backend.spans().length]).toEqual([0, 1]);
});

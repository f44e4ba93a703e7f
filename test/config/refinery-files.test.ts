import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { exportersOf } from '../../src/config/derived.js';
import { loadConfig } from '../../src/config/load-config.js';
import { loadRules } from '../../src/config/load-rules.js';
import { formatProblem } from '../../src/config/problems.js';
import { loadSettings } from '../../src/config/settings.js';
import { readSource } from '../../src/config/source.js';
import { httpBackend } from '../support/backends.js';
import { scratchFolder } from '../support/cleanup.js';
import { corpusFiles } from '../support/corpus.js';
import { cli, writeFile } from '../support/process.js';
import { asSource, ERRORS_ONLY, oneIn } from '../support/rig.js';

const configOf = (content, options) => loadConfig([asSource('config.yaml', content)], options);

test.each(corpusFiles('refinery-config').map((file) => [basename(file), file]))(
  '%s loads, and sends to Honeycomb',
  async (_, file) => {
    expect(exportersOf(loadConfig([await readSource(file)]).config)).toMatchObject([{ Type: 'honeycomb' }]);
  },
);

test('each key without effect gets one warning that says why', () => {
  const { warnings } = configOf(
    'LegacyMetrics:\n  Enabled: true\nCollection:\n  CacheCapacity: 5\n  IncomingQueueSize: 30_000\nTraces:\n  SendDelay: 1s\n',
  );
  expect(warnings.map(formatProblem)).toEqual([
    expect.stringMatching(/^config.yaml:1: LegacyMetrics was removed/),
    expect.stringMatching(/^config.yaml:4: Collection.CacheCapacity was removed/),
    expect.stringMatching(/^config.yaml:5: Collection.IncomingQueueSize has no effect here: spans go straight/),
  ]);
});

test('OpAMP and version 1 files are told what to do', () => {
  expect(() => configOf({ OpAMP: { Enabled: true } })).toThrow(/OpAMP, which is not supported: set it to false/);
  expect(() => configOf({ ListenAddr: '0.0.0.0:8080' })).toThrow(/version 1, which is not supported: upgrade it/);
  expect(() => loadRules([asSource('rules.yaml', { Sampler: 'DeterministicSampler', SampleRate: 1 })])).toThrow(
    /version 1/,
  );
});

test('a flag outranks a variable, which outranks the file', () => {
  const file = {
    Network: { ListenAddr: ':1', PeerListenAddr: ':1' },
    GRPCServerParameters: { ListenAddr: '${HOST}:${PORT}' },
  };
  const environment = {
    HOST: 'h',
    PORT: '1',
    REFINERY_HTTP_LISTEN_ADDRESS: ':2',
    REFINERY_PEER_LISTEN_ADDRESS: ':2',
    REFINERY_HONEYCOMB_API_KEY: 'shared',
    TAILRACE_OTEL_METRICS_API_KEY: 'own',
    REFINERY_OTEL_METRICS_ADDITIONAL_ATTRIBUTES: 'a:1,b:x:y',
    REFINERY_REDIS_CLUSTER_HOSTS: 'a:1,b:2',
  };
  expect(configOf(file, { environment, flags: { 'http-listen-address': [':3'] } }).config).toMatchObject({
    Network: { ListenAddr: ':3', PeerListenAddr: ':2' },
    GRPCServerParameters: { ListenAddr: 'h:1' },
    OTelTracing: { APIKey: 'shared' },
    OTelMetrics: { APIKey: 'own', AdditionalAttributes: { a: '1', b: 'x:y' } },
    RedisPeerManagement: { ClusterHosts: ['a:1', 'b:2'] },
  });
  expect(() => configOf({}, { environment: { REFINERY_AVAILABLE_MEMORY: 'lots' } })).toThrow(
    /^REFINERY_AVAILABLE_MEMORY: .* must be a size/,
  );
});

test('files and URLs in YAML, TOML and JSON merge in order', async () => {
  const folder = scratchFolder();
  const remote = await httpBackend(({ url }) =>
    url === '/gone?token=s3cret'
      ? { status: 404 }
      : {
          headers: { 'content-type': 'application/toml' },
          body: '[Traces]\nSpanLimit = 7\n[IDFields]\nTraceNames = ["c"]\n',
        },
  );
  const options = {
    configLocations: [
      writeFile(folder, 'a.yaml', { Traces: { SendDelay: '9s', SpanLimit: 1 }, IDFields: { TraceNames: ['a', 'b'] } }),
      `${remote.url}/config`,
      `file://${writeFile(folder, 'c.json', '{\n\t"Traces": {"MaxBatchSize": 9}, "IDFields": null}')}`,
    ],
    environment: {
      HONEYCOMB_CONFIG_KEY: 'k',
      REFINERY_RULES_CONFIG: [
        writeFile(folder, 'r.yaml', ERRORS_ONLY),
        writeFile(folder, 'r.toml', '[Samplers.__default__.DeterministicSampler]\nSampleRate = 3'),
      ].join(),
    },
  };
  const { config, rules } = await loadSettings(options);
  expect(config).toMatchObject({
    Traces: { SendDelay: 9000, SpanLimit: 7, MaxBatchSize: 9 },
    IDFields: { TraceNames: ['c'] },
  });
  expect(rules).toEqual(oneIn(3));
  expect(remote.requests[0].headers['x-honeycomb-team']).toBe('k');
  await expect(readSource(`${remote.url}/gone?token=s3cret`)).rejects.toThrow(
    /\/gone: cannot be read \(the server answered 404\)/,
  );
  const broken = await readSource(
    writeFile(folder, 'b.toml', '[General]\nConfigurationVersion = 2\n[Traces]\nSendDelay = "x"'),
  );
  expect(() => loadConfig([broken])).toThrow(/b.toml:4: Traces.SendDelay must be a duration/);
});

test("--no-validate reads Refinery's JSON rules, and only warns of unknown keys", () => {
  const text =
    '{"rulesversion":2,"extra":1,"samplers":{"__default__":{"rulesbasedsampler":{"rule":[{"drop":true,"condition":[{"field":"a","operator":"exists"}]}]}}}}';
  const { rules, warnings } = loadRules([asSource('rules.json', text)], { lenient: true });
  expect(rules.Samplers.__default__.RulesBasedSampler.Rules).toMatchObject([
    { Drop: true, Conditions: [{ Field: 'a' }] },
  ]);
  expect(warnings.map(formatProblem)).toEqual(['rules.json:1: extra is not a known key, and is ignored']);
});

test('--write-config and --write-rules write what is in force, and it validates', async () => {
  const folder = scratchFolder();
  const [config, rules] = [join(folder, 'out.yaml'), join(folder, 'rules.yaml')];
  const written = await cli([
    '-c',
    writeFile(folder, 'in.yaml', { Traces: { SendDelay: '1m' } }),
    '--available-memory',
    '1GB',
    '--write-config',
    config,
    '--write-rules',
    rules,
  ]);
  expect(written.code).toBe(0);
  expect(parse(readFileSync(config, 'utf8'))).toMatchObject({
    Traces: { SendDelay: '60s', SendTicker: '100ms' },
    Collection: { AvailableMemory: 1e9 },
  });
  expect(await cli(['-V', '-c', config, '-r', rules])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^Valid/),
  });
});

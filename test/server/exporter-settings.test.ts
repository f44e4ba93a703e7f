import { renameSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ServerCredentials } from '@grpc/grpc-js';
import { expect, test, vi } from 'vitest';
import { silentLog } from '../../src/base/log.js';
import { configSchema } from '../../src/config/config-schema.js';
import { exporterSchema } from '../../src/config/exporter-schema.js';
import { routeOf } from '../../src/exporters/batch.js';
import { createTransport } from '../../src/exporters/create.js';
import { grpcBackend, httpBackend } from '../support/backends.js';
import { certificate } from '../support/certificates.js';
import { onCleanUp, scratchFolder } from '../support/cleanup.js';
import { logsRequest, request, span, spansOf } from '../support/otlp.js';
import {
  BIN,
  cli,
  freePort,
  launch,
  NOWHERE,
  startTailrace,
  testConfig,
  until,
  writeFile,
} from '../support/process.js';

const logged = (node, pattern) => node.logs().filter(({ msg }) => pattern.test(msg));

/** Starts without a config, sends one span that the example rules keep, and stops. Resolves to what was printed. */
async function sendWithVariables(variables) {
  const address = `127.0.0.1:${await freePort()}`;
  const flags = ['--http-listen-address', address, '--grpc-listen-address', '127.0.0.1:0', '--honeycomb-api', NOWHERE];
  const env = Object.fromEntries(
    Object.entries(variables).map(([name, value]) => [`OTEL_EXPORTER_OTLP_${name}`, value]),
  );
  const run = launch(process.execPath, [BIN, ...flags], { env });
  await until('the greeting', () => run.stdout.includes('Kept traces'));
  const headers = { 'content-type': 'application/x-protobuf' };
  await fetch(`http://${address}/v1/traces`, { method: 'POST', body: request([span({ error: true })]), headers });
  expect(await run.stop()).toBe(0);
  return run.stdout;
}

test.each(['/ingest/spans', '/v1/traces/?tenant=a%20b', '/'])(
  'TracesEndpoint %s is used as it stands',
  async (path) => {
    const backend = await httpBackend();
    const Exporters = [{ ...backend.exporter, Endpoint: `${backend.url}/base`, TracesEndpoint: backend.url + path }];
    const node = await startTailrace({ config: { Exporters } });
    await node.post(request([span()]));
    await node.post(logsRequest([{}]), {}, '/v1/logs');
    expect(await node.stop()).toBe(0);
    expect(backend.requests.map(({ url }) => url).sort()).toEqual([path, '/base/v1/logs'].sort());
    expect(spansOf(backend.requests.find(({ url }) => url === path).body)).toHaveLength(1);
  },
);

test('a gRPC exporter sends each signal to its own address, and needs no Endpoint', async () => {
  const [traces, logs] = [await grpcBackend(), await grpcBackend()];
  const endpoints = { TracesEndpoint: traces.exporter.Endpoint, LogsEndpoint: logs.exporter.Endpoint };
  const node = await startTailrace({ config: { Exporters: [{ Type: 'otlp-grpc', ...endpoints }] } });
  await node.post(request([span()]));
  await node.post(logsRequest([{}]), {}, '/v1/logs');
  expect(await node.stop()).toBe(0);
  expect([traces, logs].map(({ requests }) => requests.map(({ signal }) => signal))).toEqual([['traces'], ['logs']]);
});

test('without a config, the variables for traces give the URL and the token', async () => {
  const backend = await httpBackend();
  const printed = await sendWithVariables({
    TRACES_ENDPOINT: `${backend.url}/ingest/spans`,
    TRACES_HEADERS: 'x-token=made-up',
    TRACES_COMPRESSION: 'none',
    TIMEOUT: 'soon',
  });
  expect(backend.requests).toMatchObject([{ url: '/ingest/spans', headers: { 'x-token': 'made-up' } }]);
  expect(backend.requests[0].headers['content-encoding']).toBeUndefined();
  expect(printed).toContain('sent to OTEL_EXPORTER_OTLP_TRACES_ENDPOINT');
  expect(printed).toContain('OTEL_EXPORTER_OTLP_TIMEOUT: is not a whole number');
  expect(printed).not.toContain('made-up');
});

test('the common endpoint may end in /v1/traces, and a bare gRPC address is plaintext', async () => {
  const [http, grpc] = [await httpBackend(), await grpcBackend()];
  await sendWithVariables({ ENDPOINT: `${http.url}/v1/traces` });
  await sendWithVariables({ ENDPOINT: grpc.exporter.Endpoint, PROTOCOL: 'grpc' });
  expect([http.requests.map(({ url }) => url), grpc.spans().length]).toEqual([['/v1/traces'], 1]);
});

test('the certificate variables give mutual TLS', async () => {
  const { files, ca, cert, key } = certificate(scratchFolder(), 'both');
  const credentials = ServerCredentials.createSsl(ca, [{ cert_chain: cert, private_key: key }], true);
  const backend = await grpcBackend(undefined, credentials);
  await sendWithVariables({
    ENDPOINT: backend.exporter.Endpoint,
    PROTOCOL: 'grpc',
    CERTIFICATE: files.CAFile,
    CLIENT_CERTIFICATE: files.CertFile,
    CLIENT_KEY: files.KeyFile,
  });
  expect(backend.spans()).toHaveLength(1);
});

test.each([
  ['missing.pem', /^OTEL_EXPORTER_OTLP_CERTIFICATE: .*missing.pem cannot be used/],
  ['-----BEGIN CERTIFICATE-----\ns3cret', /^OTEL_EXPORTER_OTLP_CERTIFICATE: must name a file(?!.*s3cret)/s],
])('a certificate variable of %j is an error that names it', async (value, message) => {
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: 'https://127.0.0.1:9', OTEL_EXPORTER_OTLP_CERTIFICATE: value };
  expect(await cli(['--validate'], { env })).toMatchObject({ code: 1, stderr: expect.stringMatching(message) });
});

test('with a config, the variables are not used, and a warning says so', async () => {
  const backend = await httpBackend();
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: NOWHERE };
  const node = await startTailrace({ config: { Exporters: [backend.exporter] }, env });
  await node.post(request([span()]));
  await node.stop();
  expect(backend.spans()).toHaveLength(1);
  expect(logged(node, /check the configuration/)).toMatchObject([
    { detail: expect.stringContaining('ignored: OTEL_EXPORTER_OTLP_ENDPOINT') },
  ]);
});

test('every type sends a header from a file, unless one of that name is forwarded', async () => {
  const backends = [await httpBackend(), await grpcBackend(), await httpBackend()];
  const HeaderFiles = { 'X-Token': writeFile(scratchFolder(), 'key', 'from-file\n') };
  const Exporters = [backends[0].exporter, backends[1].exporter, { Type: 'honeycomb', Endpoint: backends[2].url }];
  const node = await startTailrace({
    config: {
      Exporters: Exporters.map((exporter) => ({ ...exporter, HeaderFiles })),
      Network: { ForwardHeaders: ['x-token'] },
    },
  });
  const key = { 'x-honeycomb-team': 'a'.repeat(32), 'x-honeycomb-dataset': 'd' };
  await node.post(request([span({ trace: 1 })]), key);
  await node.post(request([span({ trace: 2 })]), { ...key, 'x-token': 'forwarded' });
  await node.stop();
  for (const { requests } of backends)
    expect(requests.map(({ headers }) => headers['x-token']).sort()).toEqual(['forwarded', 'from-file']);
});

test('a backlog leaves under the value of a swapped link, and no value is logged', async () => {
  const folder = scratchFolder();
  const link = join(folder, 'token');
  symlinkSync(writeFile(folder, 'first', 'Bearer old-s3cret\n'), link);
  const backend = await httpBackend(({ headers: { authorization } }) =>
    authorization === 'Bearer new-s3cret' ? undefined : { status: 503, body: `expired: ${authorization}` },
  );
  const Exporters = [{ ...backend.exporter, HeaderFiles: { authorization: link } }];
  const node = await startTailrace({ config: { Exporters } });
  await node.post(request([span()]));
  await until('the echo to be logged', () => node.stdout.includes('expired: [redacted]'));
  symlinkSync(writeFile(folder, 'second', 'Bearer new-s3cret\n'), `${link}.next`);
  renameSync(`${link}.next`, link);
  await until('the backlog', () => backend.spans().length === 1);
  await node.stop();
  expect(node.stdout + node.stderr).not.toContain('s3cret');
});

test('a header file that goes missing stops neither sending nor a reload', async () => {
  const backend = await httpBackend();
  const file = writeFile(scratchFolder(), 'token', 'first');
  const node = await startTailrace({ config: { Exporters: [{ ...backend.exporter, HeaderFiles: { token: file } }] } });
  rmSync(file);
  await until('the warning', () => logged(node, /old value stays/).length > 0);
  writeFile(node.folder, 'rules.yaml', {
    RulesVersion: 2,
    Samplers: { __default__: { DeterministicSampler: { SampleRate: '1' } } },
  });
  node.child.kill('SIGHUP');
  await until('the reload', () => logged(node, /^reloaded$/).length > 0);
  await node.post(request([span()]));
  await node.stop();
  expect(backend.spans()).toMatchObject([{ headers: { token: 'first' } }]);
});

async function transportWithFile(content, log = silentLog, onChange = undefined) {
  const [backend, folder] = [await httpBackend(), scratchFolder()];
  const HeaderFiles = { token: writeFile(folder, 'token', content) };
  const exporter = exporterSchema.parse({ ...backend.exporter, HeaderFiles });
  const transport = await createTransport(exporter, configSchema.parse({}), log, onChange);
  onCleanUp(() => transport.close());
  return { backend, folder, transport };
}

test('a change is reported once, and so is each spell of a bad file', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onCleanUp(() => vi.useRealTimers());
  const [warn, onChange] = [vi.fn(), vi.fn()];
  const { folder, transport } = await transportWithFile('first', { ...silentLog, warn }, onChange);
  const countsAfter = (content) => {
    writeFile(folder, 'token', content);
    vi.advanceTimersByTime(5000);
    return [onChange.mock.calls.length, warn.mock.calls.length];
  };
  expect(['first\n', '', 'first', '', 'second'].map(countsAfter)).toEqual([
    [0, 0],
    [0, 1],
    [0, 1],
    [0, 2],
    [1, 2],
  ]);
  await transport.close();
  expect(countsAfter('third')).toEqual([1, 2]);
});

test.each([
  ['UTF-8 with a byte-order mark', Buffer.from('\ufeffBearer abc\r\n')],
  ['UTF-16LE', Buffer.from('\ufeffBearer abc\r\n', 'utf16le')],
  ['UTF-16BE', Buffer.from('\ufeffBearer abc\n\n', 'utf16le').swap16()],
])('a header file may be %s', async (_, content) => {
  const { backend, transport } = await transportWithFile(content);
  await transport.send(routeOf('traces', {}), request([span()]), 1);
  expect(backend.requests).toMatchObject([{ headers: { token: 'Bearer abc' } }]);
});

test.each([[[]], [['--validate']]])('bad header files are errors with the flags %j', async (flags) => {
  const folder = scratchFolder();
  const HeaderFiles = {
    missing: 'Bearer s3cret',
    empty: writeFile(folder, 'empty', '\n'),
    lines: writeFile(folder, 'lines', 's3cret\nmore\n'),
    accent: writeFile(folder, 'accent', 's3creté'),
    folder,
  };
  const Exporters = [{ Type: 'otlp-http', Endpoint: NOWHERE, HeaderFiles }];
  const { code, stderr } = await cli(['-c', writeFile(folder, 'config.yaml', testConfig({ Exporters })), ...flags]);
  expect([code, stderr.includes('s3cret')]).toEqual([1, false]);
  expect(stderr.trim().split('\n')).toEqual(
    [
      /missing .*does not exist/,
      /empty .*is empty/,
      /lines .*more than one line/,
      /accent .*ASCII/,
      /folder .*regular file/,
    ].map(({ source }) => expect.stringMatching(`config.yaml:\\d+: Exporters\\[0\\].HeaderFiles.${source}`)),
  );
});

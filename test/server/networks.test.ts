import { execFileSync } from 'node:child_process';
import { createServer } from 'node:net';
import { networkInterfaces } from 'node:os';
import { createServer as createTlsServer } from 'node:tls';
import { ServerCredentials } from '@grpc/grpc-js';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { proxyFor } from '../../src/base/proxy.js';
import { grpcBackend, grpcClient, httpBackend } from '../support/backends.js';
import { certificate } from '../support/certificates.js';
import { scratchFolder } from '../support/cleanup.js';
import { REDIS, startRedis } from '../support/cluster.js';
import { forwardProxy, listen, OUTSIDE, splice } from '../support/network.js';
import { request, span } from '../support/otlp.js';
import { cli, freePort, startTailrace, testConfig, writeFile } from '../support/process.js';
import { oneIn } from '../support/rig.js';

const HAS_IPV6 = Object.values(networkInterfaces()).some((list) => list.some(({ address }) => address === '::1'));
const KEY = { 'x-honeycomb-team': 'abcdefghij0123456789AB' };
const NAMES = `IP:127.0.0.1,IP:${OUTSIDE},DNS:localhost`;

const outside = (address) => address.replace('127.0.0.1', OUTSIDE);
const fromOutside = ({ exporter }, more = {}) => ({ ...exporter, Endpoint: outside(exporter.Endpoint), ...more });
const counts = (backends) => backends.map((backend) => backend.spans().length);

async function secureBackends({ cert, key }) {
  const http = await httpBackend(undefined, { tls: { cert, key } });
  const grpc = await grpcBackend(
    undefined,
    ServerCredentials.createSsl(null, [{ private_key: key, cert_chain: cert }]),
  );
  grpc.exporter.Endpoint = `https://${grpc.exporter.Endpoint}`;
  return [http, grpc];
}

function validateWithRulesAt(url, env) {
  const config = writeFile(scratchFolder(), 'config.yaml', testConfig({}));
  return cli(['--validate', '-c', config, '-r', url], { env });
}

test.each([
  ['', 'http://example.test', true],
  ['', 'http://localhost:4318', false],
  ['', 'http://127.0.0.1', false],
  ['', 'http://[::1]', false],
  ['*', 'https://example.test', false],
  ['other.test, EXAMPLE.test ', 'http://example.test', false],
  ['example.test', 'http://a.b.example.test', false],
  ['example.test', 'http://badexample.test', true],
  ['.example.test', 'http://example.test', true],
  ['.example.test', 'http://a.example.test', false],
  ['*.example.test', 'http://example.test', true],
  ['*.example.test', 'http://a.example.test', false],
  ['example.test:443', 'https://example.test', false],
  ['example.test:443', 'http://example.test', true],
  ['bücher.test', 'http://bücher.test', false],
  ['10.0.0.0/8', 'http://10.2.3.4', false],
  ['10.0.0.0/8', 'http://11.2.3.4', true],
  ['10.2.3.4:4318', 'http://10.2.3.4:4318', false],
  ['10.2.3.4:4318', 'http://10.2.3.4', true],
  ['fd00::/8', 'http://[fd00::5]', false],
  ['fd00:0::5', 'http://[fd00::5]', false],
  ['[fd00::5]:81', 'http://[fd00::5]', true],
  [',:80,.,10.0.0.0/99,a/8', 'http://10.2.3.4', true],
])('with NO_PROXY=%s, %s takes the proxy: %s', (NO_PROXY, url, expected) => {
  const environment = { HTTP_PROXY: 'proxy.test:3128', HTTPS_PROXY: 'proxy.test:3128', NO_PROXY };
  expect(proxyFor(new URL(url), environment)?.url.origin).toBe(expected ? 'http://proxy.test:3128' : undefined);
});

test('upper case wins, and each scheme has its own variable', () => {
  const environment = { HTTP_PROXY: 'upper.test', http_proxy: 'lower.test' };
  expect(proxyFor(new URL('http://example.test'), environment).url.host).toBe('upper.test');
  expect(proxyFor(new URL('https://example.test'), environment)).toBeUndefined();
});

test('exports, key look-ups, relayed routes and own telemetry go through HTTP_PROXY as absolute requests', async () => {
  const backend = await httpBackend(({ url }) =>
    url.startsWith('/1/') ? { body: url === '/1/auth' ? '{"environment":{"name":"prod"}}' : '[{"status":202}]' } : {},
  );
  const proxy = await forwardProxy({ credentials: 'me:p@ss' });
  const base = outside(backend.url);
  const node = await startTailrace({
    config: {
      Exporters: [fromOutside(backend), { Type: 'honeycomb', Endpoint: base }],
      OTelMetrics: { Enabled: true, APIHost: `${base}/own`, ReportingInterval: '200ms' },
    },
    env: { HTTP_PROXY: `me:p%40ss@${proxy.address}` },
  });
  await node.post(request([span()]), KEY);
  expect((await node.post('{}', KEY, '/1/markers/shop')).status).toBe(200);
  const routes = ['/v1/traces', '/1/auth', '/1/batch/', '/1/markers/shop', '/own/v1/metrics'];
  await expect
    .poll(() => routes.filter((route) => !backend.requests.some(({ url }) => url.startsWith(route))))
    .toEqual([]);
  expect(proxy.seen.filter((line) => !line.includes(` ${base}/`))).toEqual([]);
  expect(backend.spans()[0].headers.host).toBe(new URL(base).host);
});

test.each(['HTTPS_PROXY', 'https_proxy'])('https and gRPC are tunnelled through %s', async (variable) => {
  const tls = certificate(scratchFolder(), 'backend', `IP:${OUTSIDE}`);
  const backends = [...(await secureBackends(tls)), await grpcBackend()];
  const proxy = await forwardProxy({ credentials: 'me:p@ss' });
  const node = await startTailrace({
    config: { Exporters: backends.map((backend, index) => fromOutside(backend, { Name: `backend-${index}` })) },
    env: { [variable]: `http://me:p%40ss@${proxy.address}`, SSL_CERT_FILE: tls.files.CAFile },
  });
  await node.post(request([span()]));
  await expect.poll(() => counts(backends)).toEqual([1, 1, 1]);
  expect(proxy.seen).toEqual(Array(3).fill(expect.stringContaining(`CONNECT ${OUTSIDE}:`)));
  expect(backends[0].requests[0].headers).not.toHaveProperty('proxy-authorization');
});

test('a proxy may itself be reached by https', async () => {
  const tls = certificate(scratchFolder(), 'proxy', NAMES);
  const backends = [await httpBackend(), await httpBackend(undefined, { tls })];
  const proxy = await forwardProxy({ tls });
  const node = await startTailrace({
    config: { Exporters: backends.map((backend, index) => fromOutside(backend, { Name: `backend-${index}` })) },
    env: { HTTP_PROXY: proxy.url, HTTPS_PROXY: proxy.url, SSL_CERT_FILE: tls.files.CAFile },
  });
  await node.post(request([span()]));
  await expect.poll(() => counts(backends)).toEqual([1, 1]);
  expect(proxy.seen.map((line) => line.split(' ')[0]).sort()).toEqual(['CONNECT', 'POST']);
});

test('NO_PROXY, loopback and peers bypass the proxy, whatever the gRPC library would make of the variables', async () => {
  const backends = [
    await httpBackend(undefined, { host: '127.0.0.3' }),
    await grpcBackend(undefined, undefined, '127.0.0.3:0'),
    await grpcBackend(),
  ];
  const peer = await httpBackend(() => ({ status: 307, headers: { location: '/elsewhere' } }), { host: OUTSIDE });
  const asked = [];
  const { answer } = peer;
  peer.answer = ({ url }) => asked.push(url) && answer();
  const proxy = await forwardProxy();
  const node = await startTailrace({
    config: {
      Exporters: backends.map(({ exporter }, index) => ({ ...exporter, Name: `backend-${index}` })),
      PeerManagement: { Peers: [peer.url] },
    },
    env: { http_proxy: proxy.url, https_proxy: proxy.url, grpc_proxy: proxy.url, NO_PROXY: '127.0.0.3/32' },
  });
  await node.post(request([span()]));
  await expect.poll(() => counts(backends)).toEqual([1, 1, 1]);
  await expect.poll(() => node.stdout).toContain('HTTP 307');
  expect(asked).not.toContain('/elsewhere');
  expect(proxy.seen).toEqual([]);
});

test('a proxy that refuses the password is named, the password is not, and no span is lost', async () => {
  const tls = certificate(scratchFolder(), 'backend', NAMES);
  const backends = [await httpBackend(), ...(await secureBackends(tls))];
  const proxy = await forwardProxy({ credentials: 'me:right' });
  const url = `http://me:hunter2@${proxy.address}`;
  const node = await startTailrace({
    config: { Exporters: backends.map((backend, index) => fromOutside(backend, { Name: `backend-${index}` })) },
    env: { HTTP_PROXY: url, HTTPS_PROXY: url },
  });
  await node.post(request([span()]));
  for (const index of backends.keys())
    await expect.poll(() => node.stdout).toMatch(new RegExp(`backend-${index}.*through the proxy in HTTPS?_PROXY`));
  expect((await node.metrics())('tailrace_spans_lost_total') ?? 0).toBe(0);
  expect(node.stdout + node.stderr).not.toContain('hunter2');
});

test.each([
  ['otlp-http', 'HTTP_PROXY', 'socks5://me:hunter2@127.0.0.1:9'],
  ['otlp-http', 'http_proxy', 'http://me:hunter2@127.0.0.1:port'],
  ['otlp-http', 'HTTP_PROXY', 'http://localhost:9/hunter2@127.0.0.1:9'],
  ['otlp-grpc', 'HTTPS_PROXY', 'https://me:hunter2@127.0.0.1:9'],
])('an %s exporter does not start with %s=%s', async (Type, variable, value) => {
  const config = { Exporters: [{ Type, Endpoint: `http://${OUTSIDE}:9` }] };
  const { message } = await startTailrace({ config, env: { [variable]: value } }).catch((error) => error);
  expect(message).toMatch(new RegExp(`${variable} cannot be used .*: set it to a URL such as`));
  expect(message).not.toContain('hunter2');
});

test('a config URL is fetched through the proxy, with SSL_CERT_FILE, and across a redirect without its key', async () => {
  const tls = certificate(scratchFolder(), 'server', NAMES);
  const store = await httpBackend(() => ({ body: stringify(oneIn(1)) }), { tls });
  const location = `${outside(store.url)}/rules.yaml`;
  const asked = [];
  const front = await httpBackend((incoming) => asked.push(incoming) && { status: 302, headers: { location } });
  const proxy = await forwardProxy();
  const env = { HTTPS_PROXY: proxy.url, SSL_CERT_FILE: tls.files.CAFile, HONEYCOMB_CONFIG_KEY: 'key' };
  expect(await validateWithRulesAt(`${front.url}/rules/?v=1`, env)).toMatchObject({ code: 0 });
  expect(asked).toMatchObject([{ url: '/rules/?v=1', headers: { 'x-honeycomb-team': 'key' } }]);
  expect(store.requests[0].headers).not.toHaveProperty('x-honeycomb-team');
});

test('a config that is too large is refused, not cut short', async () => {
  const store = await httpBackend(() => ({ body: `${stringify(oneIn(1))}#${'x'.repeat(17 * 2 ** 20)}` }));
  expect((await validateWithRulesAt(store.url, {})).stderr).toContain('larger than 16 MiB');
});

test.each(['SSL_CERT_FILE', 'SSL_CERT_DIR', 'NODE_EXTRA_CA_CERTS'])(
  'exporters trust what %s names, beside the other sources, unless they have a CAFile',
  async (variable) => {
    const folder = scratchFolder();
    const tls = certificate(folder, 'backend');
    const { CAFile } = certificate(scratchFolder(), 'other').files;
    const backends = await secureBackends(tls);
    const Exporters = backends.flatMap(({ exporter }) => [
      exporter,
      { ...exporter, Name: `pinned-${exporter.Type}`, TLS: { CAFile } },
    ]);
    const own = variable === 'SSL_CERT_DIR' ? `${folder}/missing:${folder}` : tls.files.CAFile;
    const env = { SSL_CERT_FILE: CAFile, NODE_EXTRA_CA_CERTS: CAFile, [variable]: own };
    const node = await startTailrace({ config: { Exporters }, env });
    await node.post(request([span()]));
    for (const name of ['pinned-otlp-http', 'pinned-otlp-grpc'])
      await expect.poll(async () => (await node.metrics())('tailrace_exporter_retries_total', name)).toBeGreaterThan(0);
    await expect.poll(() => counts(backends)).toEqual([1, 1]);
  },
);

test("gRPC's own variable for roots is trusted too", async () => {
  const tls = certificate(scratchFolder(), 'backend');
  const [, grpc] = await secureBackends(tls);
  const env = { GRPC_DEFAULT_SSL_ROOTS_FILE_PATH: tls.files.CAFile };
  const node = await startTailrace({ config: { Exporters: [grpc.exporter] }, env });
  await node.post(request([span()]));
  await expect.poll(() => grpc.spans().length).toBe(1);
});

test.each([
  ['https', 1],
  ['http', 0],
])('with an %s endpoint, a missing SSL_CERT_FILE draws %i warning', async (scheme, warnings) => {
  const Exporters = ['a', 'b'].map((Name) => ({ Name, Type: 'otlp-http', Endpoint: `${scheme}://127.0.0.1:9` }));
  const node = await startTailrace({ config: { Exporters }, env: { SSL_CERT_FILE: 'missing.pem' } });
  expect(node.logs().filter(({ detail }) => detail?.startsWith('SSL_CERT_FILE missing.pem'))).toHaveLength(warnings);
});

/** A plain Redis behind a TLS front, which notes the server name of each connection. */
async function secureRedis(options, { isCluster = false } = {}) {
  const port = await freePort();
  const names = [];
  const front = createTlsServer(options, (socket) => names.push(socket.servername) && splice(socket, port));
  const frontPort = await listen(front);
  const clustering = {
    'cluster-enabled': 'yes',
    'cluster-port': await freePort(),
    'cluster-announce-port': frontPort,
    'cluster-announce-hostname': 'localhost',
    'cluster-preferred-endpoint-type': 'hostname',
  };
  const flags = Object.entries(clustering).flatMap(([name, value]) => [`--${name}`, String(value)]);
  await startRedis(port, ...(isCluster ? flags : []));
  const ask = (...words) => execFileSync('redis-cli', ['-p', String(port), ...words], { encoding: 'utf8' });
  if (isCluster) {
    ask('cluster', 'addslotsrange', '0', '16383');
    await expect.poll(() => ask('cluster', 'info')).toContain('cluster_state:ok');
  }
  const join = async (RedisPeerManagement, env = {}) => {
    const config = { Exporters: [{ Type: 'console' }], PeerManagement: { Type: 'redis' }, RedisPeerManagement };
    return startTailrace({ config, env });
  };
  return { names, port: frontPort, join, ask, members: () => Number(ask('zcard', 'tailrace:default:peers')) };
}

test.skipIf(!REDIS).each([
  ['a CAFile and a client certificate', ({ files }) => [{ TLS: files }], 'localhost'],
  ['a ServerName', ({ files }) => [{ TLS: { ...files, ServerName: 'redis.test' } }], 'redis.test'],
  ['SSL_CERT_FILE', ({ files }) => [{ UseTLS: true }, { SSL_CERT_FILE: files.CAFile }], 'localhost'],
  ['UseTLSInsecure', () => [{ UseTLS: true, UseTLSInsecure: true }], 'localhost'],
])('Redis is reached with %s, and is sent its name', async (_, settingsFor, name) => {
  const tls = certificate(scratchFolder(), 'redis', 'DNS:localhost,DNS:redis.test');
  const [settings, env] = settingsFor(tls);
  const redis = await secureRedis({ ...tls, requestCert: 'TLS' in settings });
  await redis.join({ Host: `localhost:${redis.port}`, ...settings }, env);
  await expect.poll(redis.members).toBe(1);
  expect(new Set(redis.names)).toEqual(new Set([name]));
});

test.skipIf(!REDIS)('a Redis with an unknown certificate is joined only once the CAFile is mended', async () => {
  const folder = scratchFolder();
  const { CAFile } = certificate(folder, 'redis').files;
  const tls = certificate(scratchFolder(), 'redis');
  const redis = await secureRedis(tls);
  const node = await redis.join({ Host: `localhost:${redis.port}`, TLS: { CAFile } });
  await expect.poll(() => node.stdout).toContain('cannot reach Redis');
  expect(redis.members()).toBe(0);
  writeFile(folder, 'redis-ca.pem', tls.ca);
  await expect.poll(redis.members).toBe(1);
});

test.skipIf(!REDIS)('each node of a Redis Cluster is sent its own name', async () => {
  const tls = certificate(scratchFolder(), 'redis');
  const redis = await secureRedis(tls, { isCluster: true });
  // The seed is an address, which is never sent as a name. It announces the node as localhost.
  await redis.join({ ClusterHosts: [`127.0.0.1:${redis.port}`], TLS: { CAFile: tls.files.CAFile } });
  await expect.poll(redis.members).toBe(1);
  await expect.poll(() => redis.ask('pubsub', 'channels')).toContain('tailrace:default:peers');
  expect(new Set(redis.names)).toEqual(new Set([false, 'localhost']));
});

test.skipIf(!HAS_IPV6).each([1, 2])('0.0.0.0 listens on both families with %i workers', async (WorkerCount) => {
  const backend = await httpBackend();
  const node = await startTailrace({
    config: {
      Network: { ListenAddr: '0.0.0.0:0', HoneycombAPI: backend.url },
      GRPCServerParameters: { ListenAddr: '0.0.0.0:0' },
      Collection: { WorkerCount },
    },
  });
  expect([node.http, node.grpc]).toEqual(Array(2).fill(expect.stringMatching(/^0\.0\.0\.0:[1-9]/)));
  for (const host of ['127.0.0.1', '[::1]']) {
    expect((await fetch(`${node.url.replace('0.0.0.0', host)}/1/markers/shop`)).status).toBe(200);
    expect(backend.requests.at(-1).headers['x-forwarded-for'].replace(/:\d+$/, '')).toBe(host);
    const { error } = await grpcClient(node.grpc.replace('0.0.0.0', host)).call(request([span()]), {
      headers: { 'x-honeycomb-team': 'a'.repeat(32), 'x-honeycomb-dataset': 'shop' },
    });
    expect(error).toBeNull();
  }
});

test('0.0.0.0 on a port that is taken for IPv4 is an error, not a listener for IPv6 alone', async () => {
  const ListenAddr = `0.0.0.0:${await listen(createServer())}`;
  await expect(startTailrace({ config: { Network: { ListenAddr } } })).rejects.toThrow(
    `cannot listen on ${ListenAddr}`,
  );
});

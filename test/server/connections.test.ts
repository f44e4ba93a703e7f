import { createServer } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { createServer as createTcpServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { HttpClient, RequestTimeout } from '../../src/base/http-client.js';
import { silentLog } from '../../src/base/log.js';
import { parseGrpcTarget } from '../../src/config/grpc-target.js';
import { grpcBackend, httpBackend } from '../support/backends.js';
import { certificate } from '../support/certificates.js';
import { onCleanUp, scratchFolder } from '../support/cleanup.js';
import { balancer, listen } from '../support/network.js';
import { request, span } from '../support/otlp.js';
import { startTailrace, until, writeFile } from '../support/process.js';

const BY_TENANT = { Network: { ForwardHeaders: ['tenant'] } };
const never = () => new Promise(() => {});
const redirect = (status, location) => ({ status, headers: { location } });

function clientOf(Endpoint, settings = {}) {
  const client = new HttpClient({ Endpoint, Headers: {}, Timeout: 20_000, ...settings }, silentLog);
  onCleanUp(() => client.close());
  return client;
}

function dribble(response) {
  const timer = setInterval(() => response.write('.'), 20);
  response.on('close', () => clearInterval(timer));
}

test.each([
  ['a handshake that never ends', 'https', () => createTcpServer()],
  ['an upload that is never read', 'http', () => createTcpServer({ pauseOnConnect: true })],
  ['a reply that never starts', 'http', () => createServer((incoming) => incoming.resume())],
  ['a reply that dribbles', 'http', () => createServer((incoming, response) => incoming.resume() && dribble(response))],
  [
    'redirects that are each in time',
    'http',
    () =>
      createServer((incoming, response) =>
        incoming.resume().on('end', () => setTimeout(() => response.writeHead(307, { location: '/' }).end(), 100)),
      ),
  ],
])('Timeout ends %s with a RequestTimeout', async (_, scheme, serverFor) => {
  const client = clientOf(`${scheme}://127.0.0.1:${await listen(serverFor())}`, { Timeout: 300 });
  await expect(client.request('POST', '/', {}, Buffer.alloc(8 * 2 ** 20))).rejects.toBeInstanceOf(RequestTimeout);
});

test('a connection that is cut is not a RequestTimeout', async () => {
  const { url } = await httpBackend(() => 'hang up');
  await expect(clientOf(url).request('GET', '/', {})).rejects.not.toBeInstanceOf(RequestTimeout);
});

test('an exporter gives up on a reply that dribbles, and sends again', async () => {
  let attempts = 0;
  const server = createServer((_, response) => (++attempts === 1 ? dribble(response) : response.end()));
  const Endpoint = `http://127.0.0.1:${await listen(server)}`;
  const node = await startTailrace({ config: { Exporters: [{ Type: 'otlp-http', Endpoint, Timeout: '500ms' }] } });
  await node.post(request([span()]));
  await expect.poll(async () => (await node.metrics())('tailrace_spans_exported_total')).toBe(1);
  expect(attempts).toBeGreaterThan(1);
});

test.each(['/', '/ingest/', '/v1/traces', '/v1/traces/?token=a'])('an exact URL keeps %s', async (path) => {
  const backend = await httpBackend();
  await clientOf(backend.url + path, { isExactUrl: true }).request('POST', '', {}, Buffer.from('a'));
  expect(backend.requests).toMatchObject([{ url: path }]);
});

test.each([307, 308])('a %i within the origin is followed with the body and the credentials', async (status) => {
  const backend = await httpBackend(({ url }) => (url.startsWith('/moved') ? {} : redirect(status, `/moved${url}`)));
  const node = await startTailrace({ config: { Exporters: [{ ...backend.exporter, Headers: { token: 'secret' } }] } });
  await node.post(request([span()]));
  await expect.poll(() => backend.spans()).toMatchObject([{ headers: { token: 'secret' } }]);
});

test('no configured, forwarded or URL-derived header goes to another origin, or comes back from it', async () => {
  let seen;
  const other = await httpBackend(({ headers }) => {
    seen = Object.keys(headers).sort();
    return redirect(307, `${home.url}/back/v1/traces`);
  });
  const home = await httpBackend(({ url }) => (url.startsWith('/back') ? {} : redirect(308, other.url)));
  const Endpoint = `${home.url.replace('//', '//me:secret@')}?key=secret`;
  const node = await startTailrace({
    config: { ...BY_TENANT, Exporters: [{ Type: 'otlp-http', Endpoint, Headers: { token: 'secret' } }] },
  });
  await node.post(request([span()]), { tenant: 'secret' });
  await expect.poll(() => home.spans().length).toBe(1);
  expect(seen).toEqual(['connection', 'content-encoding', 'content-length', 'content-type', 'host', 'user-agent']);
  expect(Object.keys(home.requests[0].headers).sort()).toEqual(seen);
});

test('neither the client certificate nor ServerName goes to another origin', async () => {
  const { files, ca, cert, key } = certificate(scratchFolder(), 'shared');
  const seen = [];
  const serve = (answer) =>
    listen(
      createHttpsServer({ ca, cert, key, requestCert: true, rejectUnauthorized: false }, ({ socket }, response) => {
        seen.push([socket.servername, socket.authorized]);
        answer(response).end();
      }),
    );
  const other = await serve((response) => response);
  const home = await serve((response) => response.writeHead(307, { location: `https://127.0.0.1:${other}` }));
  const client = clientOf(`https://127.0.0.1:${home}`, { TLS: { ...files, ServerName: 'localhost' } });
  expect((await client.request('POST', '/', {}, [Buffer.from('a'), Buffer.from('b')])).status).toBe(200);
  expect(seen).toEqual([
    ['localhost', true],
    [false, false],
  ]);
});

test('https is never followed to http', async () => {
  const { files, cert, key } = certificate(scratchFolder(), 'backend');
  const plain = await httpBackend();
  const { url } = await httpBackend(() => redirect(308, plain.url), { tls: { cert, key } });
  const client = clientOf(url, { TLS: { CAFile: files.CAFile } });
  await expect(client.request('POST', '/', {}, Buffer.from('a'))).rejects.toThrow('which is not encrypted');
  expect(plain.attempts).toBe(0);
});

test('a loop of redirects ends', async () => {
  const backend = await httpBackend(() => redirect(307, '/again?token=secret'));
  const { message } = await clientOf(backend.url)
    .request('GET', '/', {})
    .catch((error) => error);
  expect([backend.attempts, /after 10 redirects/.test(message), /secret/.test(message)]).toEqual([11, true, false]);
});

test.each([301, 302, 303])('a %i is followed for a GET, and is the reply to a POST', async (status) => {
  const client = clientOf((await httpBackend(({ url }) => (url === '/new' ? {} : redirect(status, '/new')))).url);
  expect((await client.request('GET', '/', {})).status).toBe(200);
  expect((await client.request('POST', '/', {}, Buffer.from('a'))).status).toBe(status);
});

test('the relay hands a redirect to its sender', async () => {
  const backend = await httpBackend(() => redirect(307, '/new'));
  const node = await startTailrace({ config: { Network: { HoneycombAPI: backend.url } } });
  const { status, headers } = await fetch(`${node.url}/1/markers/shop`, { redirect: 'manual' });
  expect([status, headers.get('location'), backend.attempts]).toEqual([307, '/new', 1]);
});

test('a silent gRPC connection is closed and dialled again', async () => {
  const backend = await grpcBackend();
  const front = await balancer(backend.port);
  const node = await startTailrace({
    config: { Exporters: [{ Type: 'otlp-grpc', Endpoint: front.address, Timeout: '1s' }] },
  });
  await node.post(request([span({ trace: 1 })]));
  await expect.poll(async () => (await node.metrics())('tailrace_spans_exported_total')).toBe(1);
  front.silence();
  await node.post(request([span({ trace: 2 })]));
  await expect.poll(async () => (await node.metrics())('tailrace_spans_exported_total')).toBe(2);
  await expect.poll(() => front.flows[0].socket.readableEnded).toBe(true);
});

test("a gRPC call that hangs does not cost another tenant's call in flight", async () => {
  const calls = { hung: 0, slow: 0 };
  const backend = await grpcBackend(async (_, { tenant }) => {
    calls[tenant]++;
    if (tenant === 'hung') await never();
    await until('the hung call to time out', async () => (await node.metrics())('tailrace_exporter_retries_total'));
  });
  const node = await startTailrace({ config: { ...BY_TENANT, Exporters: [{ ...backend.exporter, Timeout: '3s' }] } });
  await node.post(request([span({ trace: 1 })]), { tenant: 'hung' });
  await expect.poll(() => calls.hung).toBe(1);
  await sleep(1500);
  await node.post(request([span({ trace: 2 })]), { tenant: 'slow' });
  await expect.poll(async () => (await node.metrics())('tailrace_spans_exported_total')).toBe(1);
  expect(calls.slow).toBe(1);
});

/** Sends spans until each backend has had one. */
async function reach(node, backends) {
  await until('every backend to get a span', async () => {
    await node.post(request([span({ trace: Math.floor(Math.random() * 2 ** 30) })]));
    return backends.every(({ attempts }) => attempts > 0);
  });
}

test("gRPC calls are spread over a name's addresses, and an added one is found", async () => {
  const first = await grpcBackend();
  const [second, third] = await Promise.all(
    ['127.0.0.2', '127.0.0.3'].map((host) => grpcBackend(undefined, undefined, `${host}:${first.port}`)),
  );
  const folder = scratchFolder();
  writeFile(folder, 'addresses', '127.0.0.1 127.0.0.2');
  const resolver = writeFile(
    folder,
    'resolver.cjs',
    `require('node:dns').promises.lookup = async () =>
       require('node:fs').readFileSync('addresses', 'utf8').split(' ').map((address) => ({ address, family: 4 }));`,
  );
  const node = await startTailrace({
    folder,
    config: { Exporters: [{ Type: 'otlp-grpc', Endpoint: `backend.test:${first.port}` }] },
    env: { NODE_OPTIONS: `--require ${resolver}` },
  });
  await reach(node, [first, second]);
  writeFile(folder, 'addresses', '127.0.0.1 127.0.0.2 127.0.0.3');
  await reach(node, [third]);
});

test('each form of gRPC target is reached', async () => {
  const socket = join(scratchFolder(), 'otlp.sock');
  const local = await grpcBackend(undefined, undefined, `unix:${socket}`);
  const [tcp, ...listed] = [await grpcBackend(), await grpcBackend(), await grpcBackend()];
  const prefixes = ['', 'http://', 'dns:', 'dns:///', 'passthrough:///'];
  const endpoints = [
    ...prefixes.map((prefix) => `${prefix}localhost:${tcp.port}`),
    `unix:${socket}`,
    `unix://${socket}`,
    `ipv4:${listed.map(({ exporter }) => exporter.Endpoint).join()}`,
  ];
  const Exporters = endpoints.map((Endpoint, index) => ({ Type: 'otlp-grpc', Name: `form-${index}`, Endpoint }));
  const node = await startTailrace({ config: { Exporters } });
  await node.post(request([span()]));
  await expect.poll(() => [tcp.spans().length, local.spans().length]).toEqual([prefixes.length, 2]);
  await reach(node, listed);
});

const at = (scheme, ...pairs) => ({ scheme, addresses: pairs.map(([host, port]) => ({ host, port })) });

test.each([
  ['https://Example.test/path', { ...at('dns', ['example.test', 443]), isSecure: true }],
  ['http://[::1]', { ...at('dns', ['::1', 80]), isSecure: false }],
  ['example.test:80', at('dns', ['example.test', 80])],
  ['dns:4317', at('dns', ['dns', 4317])],
  ['dns:///example.test', at('dns', ['example.test', 443])],
  ['passthrough:///[::1]:4317', at('dns', ['::1', 4317])],
  ['ipv6:[::1]:4317,fd00::5', at('ipv6', ['::1', 4317], ['fd00::5', 443])],
  ['unix:run/otlp.sock', { scheme: 'unix', path: 'run/otlp.sock' }],
  ['unix:///run/otlp.sock', { scheme: 'unix', path: '/run/otlp.sock' }],
  ...[
    '',
    'example.test',
    'example.test:65536',
    'dns:///',
    'dns://127.0.0.1/example.test:4317',
    'unix://run/otlp.sock',
    'ipv4:example.test:4317',
    'ipv4:127.0.0.1:4317,',
    'xds:///example.test',
  ].map((endpoint) => [endpoint, undefined]),
])('the gRPC target "%s"', (endpoint, expected) => {
  expect(parseGrpcTarget(endpoint)).toEqual(expected);
});

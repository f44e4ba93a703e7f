import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { deflateRawSync, deflateSync } from 'node:zlib';
import { compressionAlgorithms, status } from '@grpc/grpc-js';
import { describe, expect, test } from 'vitest';
import { PARCELS_PATH } from '../../src/cluster/calls/protocol.js';
import { GRPC_PATHS } from '../../src/formats/otlp/replies.js';
import { grpcBackend, grpcClient, httpBackend } from '../support/backends.js';
import { onCleanUp } from '../support/cleanup.js';
import { honeycombBackend, keyFor } from '../support/honeycomb.js';
import { logsRequest, request, span } from '../support/otlp.js';
import { freePort, QUERY_TOKEN, startTailrace } from '../support/process.js';
import { ERRORS_ONLY, times } from '../support/rig.js';
import { snappyBlock, snappyStream } from '../support/snappy.js';

const MIB = 2 ** 20;
const KEY = { 'x-honeycomb-team': keyFor('prod') };
/** Longer than an upload may go without progress. */
const STALL_MS = 700;

async function withOtlp(config = {}) {
  const backend = await httpBackend();
  return { backend, node: await startTailrace({ config: { Exporters: [backend.exporter], ...config } }) };
}

async function withHoneycomb({ Network = {}, ...config } = {}, { intercept = undefined, rules = undefined } = {}) {
  const honeycomb = await honeycombBackend(intercept);
  const node = await startTailrace({
    config: { ...config, Network: { HoneycombAPI: honeycomb.url, ...Network } },
    rules,
  });
  return { honeycomb, node };
}

/** Resolves to the status. Unlike `fetch`, it sends the path as written. */
function send(node, path, headers = {}, body = '{}', method = 'POST') {
  const [host, port] = node.http.split(':');
  return new Promise((resolve, reject) =>
    httpRequest({ host, port, path, method, headers, agent: false }, (reply) => resolve(reply.resume().statusCode))
      .on('error', reject)
      .end(body),
  );
}

/** Starts a POST, and leaves its body to the caller. */
function openUpload(address, path, ...headers) {
  const [host, port] = address.split(':');
  const socket = connect(Number(port), host).on('error', () => {});
  onCleanUp(() => socket.destroy());
  const upload = { socket, answer: '' };
  socket.on('data', (piece) => {
    upload.answer += piece;
  });
  socket.write(
    [`POST ${path} HTTP/1.1`, 'host: x', 'content-type: application/x-protobuf', ...headers, '\r\n'].join('\r\n'),
  );
  return upload;
}

/** Starts a call with a message's prefix, and leaves the message to the caller. */
function openCall(node, length, encoding = undefined) {
  const session = connectHttp2(`http://${node.grpc}`).on('error', () => {});
  onCleanUp(() => session.destroy());
  const stream = session.request({
    ':method': 'POST',
    ':path': GRPC_PATHS.traces,
    'content-type': 'application/grpc',
    ...(encoding && { 'grpc-encoding': encoding }),
  });
  const code = new Promise((resolve) => {
    for (const event of ['response', 'trailers'])
      stream.on(event, (reply) => reply['grpc-status'] && resolve(Number(reply['grpc-status'])));
  });
  const prefix = Buffer.of(encoding ? 1 : 0, 0, 0, 0, 0);
  prefix.writeUInt32BE(length, 1);
  stream
    .on('error', () => {})
    .resume()
    .write(prefix);
  return { stream, code };
}

const heldBytes = async (node) => (await node.metrics())('memory_heap_allocation');
const padded = (bytes) => request([span({ attributes: { pad: 'x'.repeat(bytes) } })]);

describe('one sender cannot block the rest', () => {
  /** Uploads may hold 8 MiB of this. */
  const Collection = { MaxAlloc: '32MiB' };

  async function untilStalled(node, bytes) {
    await expect.poll(() => heldBytes(node)).toBeGreaterThanOrEqual(bytes);
    await sleep(STALL_MS);
  }

  test('an upload that declares 64 MiB and stalls holds about what it sent, and nobody is refused', async () => {
    const { node } = await withOtlp({ Collection: { MaxAlloc: '256MiB' } });
    const { socket } = openUpload(node.http, '/v1/traces', `content-length: ${64 * MIB}`);
    await new Promise((resolve) => socket.write(Buffer.alloc(20 * MIB), resolve));
    await expect.poll(() => heldBytes(node)).toBeGreaterThanOrEqual(20 * MIB);
    expect(await heldBytes(node)).toBeLessThan(40 * MIB);
    const replies = await Promise.all(times(10, () => node.post(padded(100_000))));
    expect(replies.map((reply) => reply.status)).toEqual(Array(10).fill(200));
  });

  const DECLARED = `content-length: ${MIB}`;
  test.each([
    ['stalled', '/v1/traces', [DECLARED]],
    ['dribbling', '/v1/traces', [DECLARED]],
    ['chunked', '/1/batch/shop', ['transfer-encoding: chunked']],
    ['explain', '/query/explain', [DECLARED, `authorization: Bearer ${QUERY_TOKEN}`]],
    ['peer', PARCELS_PATH, [DECLARED]],
  ])('%s uploads make way, with a retryable answer and a closed connection', async (kind, path, headers) => {
    const peer = kind === 'peer' && `127.0.0.1:${await freePort()}`;
    const cluster = peer && {
      Network: { PeerListenAddr: peer },
      PeerManagement: { Identifier: '127.0.0.1', Peers: [`http://${peer}`, `http://127.0.0.1:${await freePort()}`] },
    };
    const { node } = await withOtlp({ Collection, ...cluster });
    const uploads = times(7, () => openUpload(peer || node.http, path, ...headers));
    for (const { socket } of uploads) {
      if (kind === 'chunked') socket.write(`${MIB.toString(16)}\r\n`);
      socket.write(Buffer.alloc(MIB / 2));
    }
    const dribble = setInterval(() => kind === 'dribbling' && uploads.map(({ socket }) => socket.write('x')), 20);
    onCleanUp(() => clearInterval(dribble));
    await untilStalled(node, (kind === 'chunked' ? 3.5 : 7) * MIB);
    expect((await node.post(padded(5 * MIB))).status).toBe(200);
    await expect
      .poll(() => uploads.find(({ socket }) => socket.destroyed)?.answer)
      .toMatch(/^HTTP\/1.1 503.*retry-after: 1.*too slowly/is);
    expect(uploads.some(({ answer }) => answer === '')).toBe(true);
  });

  test('a gRPC stream that declares a length and stalls is told to retry, and closed', async () => {
    const { node } = await withOtlp({ Collection });
    const { stream, code } = openCall(node, 7 * MIB);
    await new Promise((resolve) => stream.write(Buffer.alloc(4 * MIB), resolve));
    await untilStalled(node, 7 * MIB);
    expect((await grpcClient(node.grpc).call(padded(2 * MIB))).error).toBeNull();
    expect(await code).toBe(status.UNAVAILABLE);
    await expect.poll(() => stream.closed).toBe(true);
  });

  test('a refused gRPC stream that never ends is closed in time', async () => {
    const { node } = await withOtlp({ Network: { RequestTimeout: '300ms' } });
    const { stream, code } = openCall(node, 2 ** 30);
    expect(await code).toBe(status.RESOURCE_EXHAUSTED);
    await expect.poll(() => stream.closed).toBe(true);
  });

  test('a relayed body that waits for Honeycomb makes way', async () => {
    const intercept = ({ url }) => url === '/v1/metrics' && new Promise(() => {});
    const { node, honeycomb } = await withHoneycomb({ Collection }, { intercept });
    const relayed = node.post(Buffer.alloc(7 * MIB), KEY, '/v1/metrics');
    await expect.poll(() => honeycomb.attempts).toBe(1);
    await sleep(STALL_MS);
    expect((await node.post(request(times(20, () => span({ name: 'x'.repeat(100_000) }))), KEY)).status).toBe(200);
    const reply = await relayed;
    expect([reply.status, reply.headers.get('retry-after'), await reply.text()]).toEqual([
      503,
      '1',
      expect.stringMatching(/memory was needed/),
    ]);
    await expect.poll(() => honeycomb.events().length).toBe(20);
    await expect.poll(() => heldBytes(node)).toSatisfy((bytes) => bytes >= 0 && bytes < 100_000);
  });
});

describe('every route has the same guards', () => {
  const OPERATOR = { AdditionalHeaders: { 'x-operator': 'secret' } };
  const relayedTo = (honeycomb) => honeycomb.requests.filter(({ url }) => url !== '/1/auth');

  test('relayed routes take only listed keys, and say so before the body', async () => {
    const AccessKeys = { AcceptOnlyListedKeys: true, ReceiveKeys: ['listed'], ReceiveKeyIDs: ['id-prod'] };
    const { node, honeycomb } = await withHoneycomb({ AccessKeys });
    for (const path of ['/v1/metrics', '/1/markers/shop', '/1/batch/a/b', '/anything']) {
      for (const headers of [{}, { 'x-honeycomb-team': keyFor('other') }, { authorization: 'Bearer unlisted' }])
        expect([path, await send(node, path, headers)]).toEqual([path, 401]);
    }
    const unsent = openUpload(node.http, '/1/markers/shop', 'content-length: 100');
    await once(unsent.socket, 'data');
    expect([unsent.answer.slice(9, 12), relayedTo(honeycomb)]).toEqual(['401', []]);
    for (const headers of [KEY, { 'x-hny-team': 'listed' }, { authorization: 'Bearer listed' }])
      expect(await send(node, '/1/markers/shop', headers)).toBe(200);
  });

  test.each([
    ['headers', (url) => ({ ...OPERATOR, HoneycombAPI: url }), { url: '/x?a=1', headers: { 'x-operator': 'secret' } }],
    [
      'password',
      (url) => ({ HoneycombAPI: url.replace('//', '//a:b@') }),
      { headers: { authorization: 'Basic YTpi' } },
    ],
    ['query', (url) => ({ HoneycombAPI: `${url}?token=t` }), { url: '/x?a=1&token=t' }],
  ])("only a sender with a key is lent the operator's %s", async (_, networkOf, lent) => {
    const honeycomb = await httpBackend();
    const node = await startTailrace({ config: { Network: networkOf(honeycomb.url) } });
    expect([await send(node, '/x?a=1'), await send(node, '/x?a=1', KEY)]).toEqual([200, 200]);
    expect(honeycomb.requests).toMatchObject([{ url: '/x?a=1' }, lent]);
    expect(Object.keys(honeycomb.requests[0].headers).sort()).toEqual([
      'connection',
      'content-length',
      'host',
      'x-forwarded-for',
    ]);
  });

  test('no path leads out of the endpoint or past the query token, and our own secrets stay here', async () => {
    const { node, honeycomb } = await withHoneycomb({
      Network: { AdditionalHeaders: { 'x-honeycomb-team': 'operator' } },
    });
    const paths = ['/query/../x', '/../x', '/1/%2e%2E/x', '/1/..%2fx', '/1/..;/x', '/1\\..\\x', '//query/explain'];
    for (const path of paths) expect([path, await send(node, path, KEY)]).toEqual([path, 400]);
    expect(await send(node, '/x', KEY, '', 'TRACE')).toBe(405);
    expect(honeycomb.attempts).toBe(0);
    await send(node, '/x', { 'x-hny-team': 'own', authorization: `Bearer ${QUERY_TOKEN}` });
    expect(honeycomb.requests[0].headers['x-honeycomb-team']).toBe('own');
    expect(honeycomb.requests[0].headers).not.toHaveProperty('authorization');
  });

  test('relayed metrics have their key read and replaced as traces do, and other routes never get SendKey', async () => {
    const AccessKeys = { ReceiveKeys: ['listed'], SendKey: 'send', SendKeyMode: 'listedonly' };
    const { node, honeycomb } = await withHoneycomb({ AccessKeys, Network: OPERATOR });
    for (const key of ['listed', 'other']) {
      for (const headers of [{ 'x-honeycomb-team': key }, { 'x-hny-team': key }, { authorization: `Bearer ${key}` }])
        await send(node, '/v1/traces/v1/metrics', headers);
    }
    await send(node, '/1/markers/shop', { 'x-honeycomb-team': 'listed' });
    expect(
      honeycomb.requests.map(({ url, headers }) => [
        url,
        headers['x-hny-team'] ?? headers.authorization ?? headers['x-honeycomb-team'],
      ]),
    ).toEqual([
      ...Array(3).fill(['/v1/metrics', 'send']),
      ...Array(3).fill(['/v1/metrics', 'other']),
      ['/1/markers/shop', 'listed'],
    ]);
  });
});

describe('as lenient as the peers', () => {
  test('takes deflate and snappy over HTTP and gRPC, within the size limit', async () => {
    const { node, backend } = await withOtlp({
      Network: { MaxRequestSize: '1MB' },
      GRPCServerParameters: { MaxRecvMsgSize: '1MB' },
    });
    const encodings = [
      ['deflate', deflateSync],
      ['deflate', deflateRawSync],
      ['zlib', deflateSync],
      ['snappy', snappyBlock],
      ['snappy', snappyStream],
      ['x-snappy-framed', snappyStream],
    ];
    for (const [name, compress] of encodings) {
      const answers = [];
      for (const body of [compress(padded(200_000)), compress(padded(1_200_000))]) {
        const { stream, code } = openCall(node, body.length, name);
        stream.end(body);
        answers.push((await node.post(body, { 'content-encoding': name })).status, await code);
      }
      expect([name, ...answers]).toEqual([name, 200, status.OK, 413, status.RESOURCE_EXHAUSTED]);
    }
    const { call } = grpcClient(node.grpc, { 'grpc.default_compression_algorithm': compressionAlgorithms.deflate });
    expect((await call(padded(100))).error).toBeNull();
    await expect.poll(() => backend.spans().length).toBe(2 * encodings.length + 1);
  });

  test('takes a header of 64 KiB, and forwards it', async () => {
    const backends = [await httpBackend(undefined, { maxHeaderSize: MIB }), await grpcBackend()];
    const node = await startTailrace({
      config: { Exporters: backends.map(({ exporter }) => exporter), Network: { ForwardHeaders: ['x-token'] } },
    });
    const { call } = grpcClient(node.grpc);
    const large = 'a'.repeat(64 * 1024);
    const many = Object.fromEntries(times(200, (index) => [`x-${index}`, 'b']));
    for (const headers of [{ baggage: large }, { 'x-honeycomb-team': large }, { 'x-token': large }, many]) {
      expect((await node.post(padded(1), headers)).status).toBe(200);
      expect((await call(padded(1), { headers })).error).toBeNull();
    }
    expect((await node.post(padded(1), { 'x-token': `${large}a` })).status).toBe(400);
    expect((await node.post(padded(1), { baggage: large.repeat(2) })).status).toBe(431);
    for (const backend of backends) {
      await expect.poll(() => backend.spans().length).toBe(8);
      expect(backend.spans().filter(({ headers }) => headers['x-token'] === large)).toHaveLength(2);
    }
  });

  test('a path with a slip in it is sampled, and never relayed', async () => {
    const { node, honeycomb } = await withHoneycomb({}, { rules: ERRORS_ONLY });
    const protobuf = { ...KEY, 'content-type': 'application/x-protobuf' };
    const tracePaths = [
      '//v1/traces',
      '/v1//traces//',
      '/./v1/traces',
      '/v1/v1/traces',
      '/v1/traces/v1/traces',
      '/v1/traces//v1/traces/?a=b',
      '/v1/tracesv1/traces',
      '/v1/traces?next=/v1/logs',
      '/?a=b/v1/traces',
    ];
    const logPaths = ['/v1/traces/v1/logs', '/v1/traces?a=b/v1/logs'];
    const batchPaths = ['//1/batch/shop', '/1/batch//shop/?a=b', '/1/1/batch/shop', '/1/batch/old/1/batch/shop'];
    const eventPaths = ['//1/events/shop/', '/1/events/1/events/shop'];
    for (const path of tracePaths) {
      const spans = [span({ trace: path, name: path, error: true }), span({ trace: `dropped ${path}` })];
      expect([path, await send(node, path, protobuf, request(spans))]).toEqual([path, 200]);
    }
    for (const path of logPaths) await send(node, path, protobuf, logsRequest([{ attributes: { name: path } }]));
    for (const path of batchPaths) await send(node, path, KEY, JSON.stringify([{ data: { name: path } }]));
    for (const path of eventPaths) await send(node, path, KEY, JSON.stringify({ name: path }));
    for (const path of ['/v1/traces/x', '/V1/Traces', '/1/batch/a/b', '/1%2Fbatch/shop'])
      expect([path, await send(node, path, KEY)]).toEqual([path, 404]);
    expect((await node.metrics())('incoming_router_proxied')).toBe(0);
    await node.stop();
    expect(
      honeycomb
        .events()
        .map(({ dataset, data }) => `${dataset} ${data.name}`)
        .sort(),
    ).toEqual([...tracePaths, ...logPaths, ...batchPaths, ...eventPaths].map((path) => `shop ${path}`).sort());
  });

  test("a link's or a log's bad id costs only that field", async () => {
    const { node, backend } = await withOtlp();
    const ids = { traceId: Buffer.alloc(8, 1), spanId: Buffer.alloc(8, 2) };
    const replies = [
      await node.post(request([{ ...span(), links: [ids] }])),
      await node.post(logsRequest([ids]), {}, '/v1/logs'),
    ];
    for (const reply of replies) expect([reply.status, await reply.text()]).toEqual([200, '']);
    await node.stop();
    for (const { traceId, spanId } of [backend.spans()[0].raw.links[0], backend.spans('logs')[0].raw])
      expect([traceId, spanId]).toEqual([undefined, ids.spanId.toString('base64')]);
  });
});

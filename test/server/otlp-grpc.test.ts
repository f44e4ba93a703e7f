import { once } from 'node:events';
import { connect } from 'node:http2';
import { compressionAlgorithms, status } from '@grpc/grpc-js';
import { expect, test } from 'vitest';
import { zstdCompress } from '../../src/base/zstd.js';
import { decodeResponse, decodeStatus, GRPC_PATHS } from '../../src/formats/otlp/replies.js';
import { grpcClient, httpBackend } from '../support/backends.js';
import { onCleanUp } from '../support/cleanup.js';
import { request, span } from '../support/otlp.js';
import { startTailrace } from '../support/process.js';
import { field } from '../support/wire.js';

async function start(config = {}) {
  const backend = await httpBackend();
  const node = await startTailrace({ config: { Exporters: [backend.exporter], ...config } });
  return { backend, node, ...grpcClient(node.grpc) };
}

function frame(message, flag = 0) {
  const prefix = Buffer.of(flag, 0, 0, 0, 0);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}

/** For what the library cannot send. */
async function rawSession(node) {
  const session = connect(`http://${node.grpc}`).on('error', () => {});
  onCleanUp(() => session.destroy());
  await once(session, 'remoteSettings');
  const open = (headers = {}) => {
    const stream = session.request({
      ':method': 'POST',
      ':path': GRPC_PATHS.traces,
      'content-type': 'application/grpc',
      ...headers,
    });
    const code = new Promise((resolve) => {
      for (const event of ['response', 'trailers'])
        stream.on(event, (reply) => reply['grpc-status'] && resolve(Number(reply['grpc-status'])));
    });
    return { stream: stream.on('error', () => {}).resume(), code };
  };
  const call = (body, headers) => {
    const { stream, code } = open(headers);
    stream.end(body);
    return code;
  };
  return { session, open, call };
}

test('takes plain, gzip and zstd messages, also above 4 MiB', async () => {
  const { node, call, backend } = await start();
  const zipping = grpcClient(node.grpc, { 'grpc.default_compression_algorithm': compressionAlgorithms.gzip });
  expect(await call(request([span({ attributes: { pad: 'x'.repeat(6e6) } })]))).toEqual({
    error: null,
    reply: Buffer.alloc(0),
  });
  expect((await zipping.call(request([span()]))).error).toBeNull();
  expect((await call(Buffer.alloc(0))).error).toBeNull();
  expect(
    await (await rawSession(node)).call(frame(zstdCompress(request([span()])), 1), { 'grpc-encoding': 'zstd' }),
  ).toBe(status.OK);
  await expect.poll(() => backend.spans().length).toBe(3);
});

test('refuses with the codes of the protocol', async () => {
  const { node, call } = await start({ GRPCServerParameters: { MaxRecvMsgSize: '1MB' } });
  const large = request([span({ attributes: { pad: 'x'.repeat(2e6) } })]);
  const raw = await rawSession(node);
  const good = frame(request([span()]));
  expect((await call(Buffer.from('junk'))).error).toMatchObject({
    code: status.INVALID_ARGUMENT,
    details: expect.stringMatching(/invalid protobuf/),
  });
  const { error } = await call(large);
  expect(error.code).toBe(status.RESOURCE_EXHAUSTED);
  expect(decodeStatus(error.metadata.get('grpc-status-details-bin')[0]).retryAfterMs).toBeUndefined();
  expect((await call(large, { path: '/no.Such/Method' })).error.code).toBe(status.UNIMPLEMENTED);
  expect(await raw.call(frame(zstdCompress(large), 1), { 'grpc-encoding': 'zstd' })).toBe(status.RESOURCE_EXHAUSTED);
  expect(await raw.call(good, { 'grpc-encoding': 'br' })).toBe(status.UNIMPLEMENTED);
  for (const body of [good.subarray(0, -1), Buffer.concat([good, good]), frame(good, 1), Buffer.alloc(0)]) {
    expect(await raw.call(body)).toBe(status.INVALID_ARGUMENT);
  }
  expect((await node.metrics())('tailrace_spans_accepted_total')).toBe(0);
  expect(
    decodeResponse('traces', (await call(request([span(), span({ spanId: Buffer.alloc(3) })]))).reply).rejected,
  ).toBe(1);
});

test('with no room left it answers UNAVAILABLE with a delay, and still answers health checks', async () => {
  const { call, backend } = await start({ Collection: { MaxAlloc: '4MiB' } });
  backend.answer = () => ({ status: 503 });
  let error;
  for (let trace = 0; trace < 500 && !error; trace++)
    ({ error } = await call(request([span({ trace, attributes: { pad: 'x'.repeat(100_000) } })])));
  expect(error.code).toBe(status.UNAVAILABLE);
  expect(decodeStatus(error.metadata.get('grpc-status-details-bin')[0]).retryAfterMs).toBe(1000);
  const check = (service) => call(field(1, service), { path: '/grpc.health.v1.Health/Check' });
  const [SERVING, NOT_SERVING] = [Buffer.of(8, 1), Buffer.of(8, 2)];
  for (const service of ['', 'alive']) expect((await check(service)).reply).toEqual(SERVING);
  expect((await check('ready')).reply).toEqual(NOT_SERVING);
  expect((await check('other')).error.code).toBe(status.NOT_FOUND);
});

test('a call that is cancelled or stalls gives its memory back', async () => {
  const { node } = await start({ Network: { RequestTimeout: '1s' } });
  const { open } = await rawSession(node);
  const half = frame(Buffer.alloc(2e6)).subarray(0, 1e6);
  const [cancelled, stalled] = [open(), open()];
  cancelled.stream.write(half, () => cancelled.stream.destroy());
  stalled.stream.write(half);
  expect(await stalled.code).toBe(status.DEADLINE_EXCEEDED);
  await expect.poll(async () => (await node.metrics())('memory_heap_allocation')).toBeLessThan(100_000);
});

test('pings its clients, and retires idle connections', async () => {
  const { node } = await start({ GRPCServerParameters: { KeepAlive: '100ms', MaxConnectionIdle: '1s' } });
  const { session } = await rawSession(node);
  const [, [code]] = await Promise.all([once(session, 'ping'), once(session, 'goaway')]);
  expect(code).toBe(0);
});

test('on SIGTERM it sends GOAWAY, finishes the call in flight, and tells health watchers', async () => {
  const { node, backend, client } = await start();
  const watched = [];
  const asIs = (bytes) => bytes;
  client
    .makeServerStreamRequest('/grpc.health.v1.Health/Watch', asIs, asIs, Buffer.alloc(0))
    .on('data', (reply) => watched.push(reply[1]))
    .on('error', () => {});
  const { session, open } = await rawSession(node);
  const body = frame(request([span()]));
  const { stream, code } = open();
  stream.write(body.subarray(0, 20));
  await expect.poll(() => watched).toEqual([1]);
  await new Promise((resolve) => session.ping(resolve));
  const stopped = node.stop();
  await once(session, 'goaway');
  stream.end(body.subarray(20));
  expect([await code, await stopped, backend.spans().length, watched]).toEqual([status.OK, 0, 1, [1, 2]]);
});

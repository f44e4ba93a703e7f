import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { Client, credentials, Metadata, Server, ServerCredentials } from '@grpc/grpc-js';
import { zstdDecompress } from '../../src/base/zstd.js';
import { GRPC_PATHS } from '../../src/formats/otlp/replies.js';
import { onCleanUp } from './cleanup.js';
import { spansOf } from './otlp.js';

const asIs = (bytes) => bytes;

export function inflated(body, encoding) {
  if (encoding === 'gzip') return gunzipSync(body);
  return encoding === 'zstd' ? zstdDecompress(body, 64 * 2 ** 20, (bytes) => Buffer.from(bytes)) : body;
}

/**
 * Records the requests that it answers with 200. `answer` may return `{ status, headers, body }`, or
 * `'hang up'`. With `keep: false` nothing is recorded.
 */
export async function httpBackend(
  answer = () => undefined,
  { host = '127.0.0.1', port = 0, tls = undefined, keep = true, maxHeaderSize = undefined } = {},
) {
  const backend = { requests: [], attempts: 0, answer };
  const handle = async (incoming, response) => {
    const wire = await buffer(incoming).catch(() => undefined);
    if (!wire) return;
    const { method, url, headers } = incoming;
    const request = { method, url, headers, wireBytes: wire.length, body: inflated(wire, headers['content-encoding']) };
    backend.attempts++;
    const reply = (await backend.answer(request)) ?? {};
    if (reply === 'hang up') return incoming.socket.destroy();
    if (keep && (reply.status ?? 200) === 200) backend.requests.push(request);
    response.writeHead(reply.status ?? 200, reply.headers).end(reply.body);
  };
  const server = tls ? createHttpsServer(tls, handle) : createServer({ maxHeaderSize }, handle);
  await once(server.listen(port, host), 'listening');
  const close = () => new Promise((resolve) => server.close(resolve).closeAllConnections());
  onCleanUp(close);
  const url = `${tls ? 'https' : 'http'}://${host}:${server.address().port}`;
  return Object.assign(backend, {
    url,
    close,
    exporter: { Type: 'otlp-http', Endpoint: url },
    spans: (signal = 'traces') =>
      recordsOf(
        backend.requests.filter((request) => request.url.endsWith(`/v1/${signal}`)),
        signal,
      ),
  });
}

function recordsOf(requests, signal) {
  return requests.flatMap((request) => {
    request.spans ??= spansOf(request.body, signal).map((span) => ({ ...span, headers: request.headers }));
    return request.spans;
  });
}

/** A stock gRPC server, with its 4 MiB limit. `answer` may return a status to fail with. */
export async function grpcBackend(
  answer = () => undefined,
  serverCredentials = ServerCredentials.createInsecure(),
  address = '127.0.0.1:0',
) {
  const backend = { requests: [], attempts: 0 };
  const server = new Server();
  for (const [signal, path] of Object.entries(GRPC_PATHS)) {
    const handle = async ({ request: body, metadata }, done) => {
      backend.attempts++;
      const failure = await answer(body, metadata.getMap(), signal);
      if (!failure) backend.requests.push({ signal, body, headers: metadata.getMap() });
      done(failure ?? null, Buffer.alloc(0));
    };
    server.register(path, handle, asIs, asIs, 'unary');
  }
  const port = await new Promise((resolve, reject) =>
    server.bindAsync(address, serverCredentials, (error, bound) => (error ? reject(error) : resolve(bound))),
  );
  onCleanUp(() => server.forceShutdown());
  return Object.assign(backend, {
    port,
    exporter: { Type: 'otlp-grpc', Endpoint: address.replace(/:0$/, `:${port}`) },
    spans: (signal = 'traces') =>
      recordsOf(
        backend.requests.filter((request) => request.signal === signal),
        signal,
      ),
  });
}

/** Calls resolve to `{ reply }` or `{ error }`. */
export function grpcClient(address, options = {}, channelCredentials = credentials.createInsecure()) {
  const client = new Client(address, channelCredentials, { 'grpc.use_local_subchannel_pool': 1, ...options });
  onCleanUp(() => client.close());
  const call = (body, { path = GRPC_PATHS.traces, headers = {}, deadline = Date.now() + 20_000 } = {}) => {
    const metadata = new Metadata();
    for (const [name, value] of Object.entries(headers)) metadata.set(name, value);
    return new Promise((resolve) =>
      client.makeUnaryRequest(path, asIs, asIs, body, metadata, { deadline }, (error, reply) =>
        resolve({ error, reply }),
      ),
    );
  };
  return { client, call };
}

import { createServer, type IncomingMessage } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import Fastify, { type FastifyError, type FastifyInstance, type FastifyReply } from 'fastify';
import type { Pooled } from '../base/buffer-pool.js';
import type { Log } from '../base/log.js';
import type { Config, ServerTls } from '../config/config-schema.js';
import { compressionOf } from './body.js';
import type { ReceiverContext } from './context.js';
import { bind, closeWithin, type Listener, secureServer } from './listener.js';

export interface HttpOptions {
  readonly RequestTimeout: number;
  readonly HTTPIdleTimeout: number;
  readonly TLS?: ServerTls | undefined;
}

const MAX_CONNECTIONS = 10_000;
const MAX_PARAMETER_LENGTH = 2048;

/** An app whose routes read their own bodies, straight into pooled buffers. */
export function createHttpApp({ RequestTimeout, HTTPIdleTimeout, TLS }: HttpOptions, log: Log): FastifyInstance {
  const timeouts = {
    requestTimeout: Math.ceil(RequestTimeout),
    headersTimeout: Math.ceil(RequestTimeout),
    keepAliveTimeout: Math.ceil(HTTPIdleTimeout),
    connectionsCheckingInterval: 1000,
  };
  const app = Fastify({
    routerOptions: { ignoreTrailingSlash: true, maxParamLength: MAX_PARAMETER_LENGTH },
    serverFactory: (handler) =>
      TLS
        ? secureServer(TLS, log, (tls) => createHttpsServer({ ...tls, ...timeouts }, handler))
        : createServer(timeouts, handler),
  });
  app.server.maxConnections = MAX_CONNECTIONS;
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', (_request, _payload, done) => done(null));
  app.setErrorHandler((error: FastifyError, _request, reply) => {
    if (error.statusCode) return sendError(reply, error.statusCode, error.message);
    log.error({ detail: error.stack }, 'a request failed unexpectedly');
    return sendError(reply, 500, 'unexpected error!');
  });
  return app;
}

export async function listenHttp(app: FastifyInstance, address: string, key: string): Promise<Listener> {
  const { server } = app;
  await app.ready();
  return {
    address: await bind(server, address, key),
    async close(graceMs) {
      // A keep-alive connection falls idle only once its request is answered.
      const sweep = setInterval(() => server.closeIdleConnections(), 20);
      await closeWithin(server, graceMs, () => server.closeAllConnections());
      clearInterval(sweep);
    },
  };
}

/** Refinery's form of error, which its clients and scripts expect. */
export function sendError(reply: FastifyReply, status: number, error: string): FastifyReply {
  return reply.code(status).send({ source: 'refinery', error });
}

export function mediaTypeOf({ headers }: IncomingMessage): string {
  return (headers['content-type'] ?? '').split(';', 1)[0].trim().toLowerCase();
}

export function declaredBytesOf({ headers }: IncomingMessage): number | undefined {
  return headers['content-length'] === undefined ? undefined : Number(headers['content-length']);
}

/** The request's body, inflated. */
export async function readHttpBody(request: IncomingMessage, { bodies, config }: ReceiverContext): Promise<Pooled> {
  const compression = compressionOf(request.headers['content-encoding']);
  const maxBytes = config().Network.MaxRequestSize;
  const body = await bodies.read(request, { maxBytes, declaredBytes: declaredBytesOf(request) });
  return bodies.inflate(body, compression, maxBytes);
}

/** Lets browsers at the configured origins send. Only the routes that take data are opened to them. */
export function allowBrowsers(app: FastifyInstance, config: () => Config): void {
  app.addHook('onRequest', ({ method, url, headers }, reply, done) => {
    const { origin } = headers;
    if (origin === undefined || !/^\/v?1\//.test(url)) return done();
    const allowed = config().Network.AllowedOrigins;
    const isNamed = allowed.some((pattern) => pattern !== '*' && matchesOrigin(pattern, origin));
    reply.header('vary', 'Origin');
    // `sendBeacon` always sends credentials, and a browser takes no wildcard for those.
    if (isNamed) reply.header('access-control-allow-credentials', 'true');
    if (isNamed || allowed.includes('*')) {
      reply
        .header('access-control-allow-origin', isNamed ? origin : '*')
        .header('access-control-expose-headers', 'Retry-After');
    }
    if (method !== 'OPTIONS') return done();
    reply
      .header('access-control-allow-methods', 'POST, GET')
      .header('access-control-allow-headers', headers['access-control-request-headers'] ?? 'content-type')
      .header('access-control-max-age', '7200')
      .code(204)
      .send();
  });
}

function matchesOrigin(pattern: string, origin: string): boolean {
  const [head, tail] = pattern.toLowerCase().split('*');
  return tail === undefined
    ? origin === head
    : origin.length >= pattern.length && origin.startsWith(head) && origin.endsWith(tail);
}

import { createServer, type IncomingMessage, type RequestListener, type ServerResponse } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import Fastify, { type FastifyError, type FastifyInstance, type FastifyReply } from 'fastify';
import type { Pooled } from '../base/buffer-pool.js';
import type { Log } from '../base/log.js';
import { Refusal } from '../base/refusal.js';
import type { Config, ServerTls } from '../config/config-schema.js';
import { compressionOf } from './body.js';
import type { ReceiverContext } from './context.js';
import { bind, closeWithin, type Listener, secureServer } from './listener.js';
import { RETRY_AFTER_SECONDS, STATUSES } from './refusals.js';

export interface HttpOptions {
  readonly RequestTimeout: number;
  readonly HTTPIdleTimeout: number;
  readonly TLS?: ServerTls | undefined;
}

const MAX_CONNECTIONS = 10_000;
const MAX_PARAMETER_LENGTH = 2048;

/** Takes data. It answers on the bare response, so that it can be called with or without the framework. */
export type DataHandler = (request: IncomingMessage, response: ServerResponse, dataset: string) => void;

/** By path; `:dataset` stands for the last part. */
export type DataRoutes = ReadonlyMap<string, DataHandler>;

/** A usual data request skips the framework, whose per-request work would be a visible share of all our CPU. */
function withShortcut(routes: DataRoutes, framework: RequestListener): RequestListener {
  return (request, response) => {
    const { method, url = '', headers } = request;
    const [, prefix, dataset = ''] = /^(\/1\/\w+\/)([\w.-]+)$/.exec(url) ?? [];
    const handler = method === 'POST' && headers.origin === undefined && routes.get(prefix ? `${prefix}:dataset` : url);
    if (handler && !url.includes(':')) handler(request, response, dataset);
    else framework(request, response);
  };
}

export function answer(response: ServerResponse, status: number, type: string, body: Uint8Array | string): void {
  const headers = { 'content-type': type, 'content-length': Buffer.byteLength(body) };
  response
    .writeHead(status, status === 503 ? { ...headers, 'retry-after': String(RETRY_AFTER_SECONDS) } : headers)
    .end(body);
}

/** An app whose routes read their own bodies, straight into pooled buffers. */
export function createHttpApp(
  { RequestTimeout, HTTPIdleTimeout, TLS }: HttpOptions,
  log: Log,
  routes: DataRoutes = new Map(),
): FastifyInstance {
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
        ? secureServer(TLS, log, (tls) => createHttpsServer({ ...tls, ...timeouts }, withShortcut(routes, handler)))
        : createServer(timeouts, withShortcut(routes, handler)),
  });
  app.server.maxConnections = MAX_CONNECTIONS;
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', (_request, _payload, done) => done(null));
  for (const [path, handler] of routes) {
    app.post<{ Params: { dataset?: string } }>(path, ({ raw, params }, reply) => {
      for (const [name, value = ''] of Object.entries(reply.getHeaders())) reply.raw.setHeader(name, value);
      handler(raw, reply.hijack().raw, params.dataset ?? '');
    });
    if (!path.startsWith('/v1/')) continue;
    app.route({
      method: ['GET', 'PUT', 'PATCH', 'DELETE'],
      url: path,
      handler: (_request, reply) => reply.code(405).header('allow', 'POST').send({ code: 12, message: 'use POST' }),
    });
  }
  app.setErrorHandler((error: FastifyError, _request, reply) => {
    if (error instanceof Refusal) return sendError(reply, STATUSES[error.kind].http, error.message);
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
export function errorBody(error: string): object {
  return { source: 'refinery', error };
}

export function sendError(reply: FastifyReply, status: number, error: string): FastifyReply {
  return reply.code(status).send(errorBody(error));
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

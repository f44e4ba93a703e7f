import { createServer, type IncomingMessage, type RequestListener, type ServerResponse } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import Fastify, { type FastifyError, type FastifyInstance } from 'fastify';
import type { Log } from '../base/log.js';
import { Refusal } from '../base/refusal.js';
import type { ServerTls } from '../config/config-schema.js';
import { sendError } from './http-messages.js';
import { bind, closeWithin, type Listener, MAX_HEADER_BYTES, secureServer } from './listener.js';
import { normalizeUrl } from './paths.js';
import { STATUSES } from './refusals.js';

export interface HttpOptions {
  readonly RequestTimeout: number;
  readonly HTTPIdleTimeout: number;
  readonly TLS?: ServerTls | undefined;
}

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
    else framework(Object.assign(request, { url: normalizeUrl(url) }), response);
  };
}

/** An app whose routes read their own bodies, straight into pooled buffers. */
export function createHttpApp(
  { RequestTimeout, HTTPIdleTimeout, TLS }: HttpOptions,
  log: Log,
  routes: DataRoutes = new Map(),
): FastifyInstance {
  const limits = {
    maxHeaderSize: MAX_HEADER_BYTES,
    requestTimeout: RequestTimeout,
    headersTimeout: RequestTimeout,
    keepAliveTimeout: HTTPIdleTimeout,
    connectionsCheckingInterval: 1000,
  };
  const app = Fastify({
    routerOptions: { ignoreTrailingSlash: true, maxParamLength: MAX_PARAMETER_LENGTH },
    serverFactory: (handler) =>
      TLS
        ? secureServer(TLS, log, (tls) => createHttpsServer({ ...tls, ...limits }, withShortcut(routes, handler)))
        : createServer(limits, withShortcut(routes, handler)),
  });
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

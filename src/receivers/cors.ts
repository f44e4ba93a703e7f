import type { FastifyInstance } from 'fastify';
import type { Config } from '../config/config-schema.js';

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

import type { HttpReply, HttpRequest } from './http-exchange.js';

const MAX_REDIRECTS = 10;

/** Any other header may be a credential, whether it was configured, forwarded or made from the URL. */
const CROSSES_ORIGINS = /^(content-(type|encoding|length)|user-agent)$/i;

/**
 * The request that a reply asks for, or undefined if the reply is final. Throws on a redirect that must not be
 * followed. `followed` counts those before this one.
 */
export function redirected(request: HttpRequest, reply: HttpReply, followed: number): HttpRequest | undefined {
  const { location } = reply.headers;
  if (typeof location !== 'string' || !keepsMethod(reply.status, request.method)) return undefined;

  // Messages name only origins, since a path or query may hold a token.
  const refusal = (cause: string) =>
    new Error(`${request.origin} ${cause} (HTTP ${reply.status}): configure the URL that it should lead to`);
  const base = request.origin + request.path;
  const url = URL.canParse(location, base) ? new URL(location, base) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) throw refusal('redirects to something that is not an HTTP URL');
  if (url.protocol === 'http:' && request.origin.startsWith('https:'))
    throw refusal(`redirects to ${url.origin}, which is not encrypted`);
  if (followed >= MAX_REDIRECTS) throw refusal(`still redirects after ${MAX_REDIRECTS} redirects`);

  const headers =
    url.origin === request.origin
      ? request.headers
      : Object.fromEntries(Object.entries(request.headers).filter(([name]) => CROSSES_ORIGINS.test(name)));
  return { ...request, origin: url.origin, path: url.pathname + url.search, headers };
}

/** The older statuses turn a POST into a GET, whose 200 would pass for a delivery. */
function keepsMethod(status: number, method: string): boolean {
  return status === 307 || status === 308 || (method === 'GET' && status >= 301 && status <= 303);
}

import type { Compression } from './compression.js';
import type { Headers, HttpReply, HttpRequest, RequestLimits } from './http-exchange.js';
import { HttpPool } from './http-pool.js';
import { redirected } from './http-redirects.js';
import type { Log } from './log.js';
import { getOrAdd } from './maps.js';
import { totalLength } from './numbers.js';
import { basicAuthorization, credentialsOf, proxyFor } from './proxy.js';
import type { TlsFiles } from './tls-files.js';
import { expectingServer, loadTlsFiles, type TlsMaterial, watchTlsFiles } from './tls-files.js';
import { clientContext } from './trust.js';
import { USER_AGENT } from './version.js';

export { type Headers, type HttpReply, RequestTimeout } from './http-exchange.js';

export interface ClientTlsOptions extends TlsFiles {
  readonly ServerName?: string | undefined;
  readonly InsecureSkipVerify?: boolean;
}

export interface HttpDestination {
  readonly Endpoint?: string | undefined;
  readonly Headers: Headers;
  /** For a whole request: connecting, sending, every redirect, and reading the reply. */
  readonly Timeout: number;
  readonly TLS?: ClientTlsOptions | undefined;
  /** Takes the endpoint as it stands, with any `/v1/traces` or slash at its end. */
  readonly isExactUrl?: true;
  /** Uses no proxy and follows no redirect. */
  readonly isDirect?: true;
  /** With `isDirect`, connects to this Unix socket instead of the endpoint's host. */
  readonly socketPath?: string | undefined;
  /** A longer reply is cut off soon after this many bytes. */
  readonly maxReplyBytes?: number;
}

const MAX_REPLY_BYTES = 4 * 2 ** 20;
/** A server could name a new origin in every redirect. */
const MAX_OTHER_ORIGINS = 16;

export function lowerCased(headers: Headers): Headers {
  return Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value.trim()]));
}

export function contentHeaders(type: string, compression: Compression): Headers {
  return { 'content-type': type, ...(compression !== 'none' && { 'content-encoding': compression }) };
}

/** Keep-alive requests to one base URL. */
export class HttpClient {
  readonly headers: Headers;
  private readonly url: URL;
  private readonly basePath: string;
  private material: TlsMaterial | undefined;
  private pool: HttpPool;
  /** For anonymous requests, and those redirected to another origin. They have no client certificate or `ServerName`. */
  private readonly otherPools = new Map<string, HttpPool>();
  /** Replaced, but with requests still in flight. */
  private readonly retiredPools = new Set<HttpPool>();
  private readonly stopWatching: (() => void) | undefined;
  private isClosed = false;

  constructor(
    private readonly destination: HttpDestination,
    private readonly log: Log,
  ) {
    const { Endpoint = '', Headers: headers, TLS, isExactUrl } = destination;
    this.url = new URL(Endpoint);
    // People often give the URL of the traces route for the base.
    this.basePath = isExactUrl ? this.url.pathname : this.url.pathname.replace(/(\/v1\/traces)?\/*$/, '');
    const credentials = credentialsOf(this.url);
    this.headers = {
      'user-agent': USER_AGENT,
      ...(credentials && { authorization: basicAuthorization(credentials) }),
      ...lowerCased(headers),
    };
    this.material = TLS && loadTlsFiles(TLS);
    this.pool = this.connect(this.url, this.material, TLS?.ServerName);
    this.stopWatching =
      TLS &&
      this.material &&
      watchTlsFiles(TLS, this.material, log, (renewed) => {
        const old = this.pool;
        this.pool = this.connect(this.url, renewed, TLS.ServerName);
        this.material = renewed;
        this.retire(old);
        this.retireOtherPools();
      });
  }

  /**
   * Rejects if no answer came, and with a `RequestTimeout` if time ran out. `path` is appended to the base URL's.
   * Follows the redirects that keep the method.
   */
  async request(
    method: HttpRequest['method'],
    path: string,
    headers: Headers,
    body?: Buffer | Buffer[],
    { timeoutMs, signal }: { timeoutMs?: number; signal?: AbortSignal | undefined } = {},
  ): Promise<HttpReply> {
    const limits = { ...this.limits(timeoutMs), signal };
    let request = this.compose(method, path, headers, body);
    let hasLeftOrigin = false;
    for (let followed = 0; ; followed++) {
      const pool: HttpPool = hasLeftOrigin ? this.otherPool(request.origin) : this.pool;
      const reply = await pool.send(request, limits);
      const next = this.destination.isDirect ? undefined : redirected(request, reply, followed);
      if (!next) return reply;
      // For good: another origin must not be able to aim our credentials at a path of its choice.
      hasLeftOrigin ||= next.origin !== request.origin;
      request = next;
    }
  }

  /**
   * Like `request`, but a redirect comes back as the reply. An anonymous request has none of what may identify the
   * operator: the destination's headers, its URL's password and query, and the client certificate.
   */
  requestOnce(
    method: HttpRequest['method'],
    path: string,
    headers: Headers,
    body?: Buffer,
    { signal, isAnonymous }: { signal?: AbortSignal; isAnonymous?: boolean } = {},
  ): Promise<HttpReply> {
    const limits = { ...this.limits(), signal };
    if (!isAnonymous) return this.pool.send(this.compose(method, path, headers, body), limits);
    const { origin } = this.url;
    return this.otherPool(origin).send({ method, origin, path: this.basePath + path, headers, body }, limits);
  }

  /** Aborts requests in flight. */
  async close(): Promise<void> {
    this.isClosed = true;
    this.stopWatching?.();
    await Promise.all([this.pool, ...this.otherPools.values(), ...this.retiredPools].map((pool) => pool.destroy()));
  }

  private compose(
    method: HttpRequest['method'],
    path: string,
    headers: Headers,
    body: HttpRequest['body'],
  ): HttpRequest {
    return {
      method,
      origin: this.url.origin,
      path: (this.basePath + path || '/') + (path.includes('?') ? this.url.search.replace('?', '&') : this.url.search),
      headers: {
        ...this.headers,
        ...headers,
        ...(Array.isArray(body) && { 'content-length': String(totalLength(body)) }),
      },
      body,
    };
  }

  private limits(timeoutMs = this.destination.Timeout): RequestLimits {
    const { maxReplyBytes = MAX_REPLY_BYTES } = this.destination;
    return { timeoutMs, deadline: performance.now() + timeoutMs, maxReplyBytes };
  }

  private otherPool(origin: string): HttpPool {
    if (this.isClosed) throw new Error('the client is closed');
    if (this.otherPools.size > MAX_OTHER_ORIGINS) this.retireOtherPools();
    return getOrAdd(this.otherPools, origin, () => this.connect(new URL(origin), { ca: this.material?.ca }));
  }

  private retireOtherPools(): void {
    for (const pool of this.otherPools.values()) this.retire(pool);
    this.otherPools.clear();
  }

  private retire(pool: HttpPool): void {
    const forget = () => this.retiredPools.delete(pool);
    this.retiredPools.add(pool);
    pool.close().then(forget, forget);
  }

  private connect(url: URL, material: Partial<TlsMaterial> | undefined, serverName?: string): HttpPool {
    const { Timeout, TLS, isDirect, socketPath } = this.destination;
    const proxy = isDirect ? undefined : proxyFor(url);
    const tls =
      url.protocol === 'https:'
        ? {
            secureContext: clientContext(material, this.log),
            rejectUnauthorized: !TLS?.InsecureSkipVerify,
            ...(serverName && expectingServer(serverName)),
          }
        : undefined;
    return new HttpPool(url, { connectTimeoutMs: Timeout, tls, proxy, socketPath }, this.log);
  }
}

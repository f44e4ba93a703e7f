import type { ConnectionOptions } from 'node:tls';
import { buildConnector, type Dispatcher, Pool, ProxyAgent } from 'undici';
import { exchange, type HttpReply, type HttpRequest, type RequestLimits, RequestTimeout } from './http-exchange.js';
import { type Log, messageOf } from './log.js';
import { basicAuthorization, type ForwardProxy } from './proxy.js';
import { clientContext } from './trust.js';

export interface PoolSettings {
  readonly connectTimeoutMs: number;
  /** For an https origin. */
  readonly tls: ConnectionOptions | undefined;
  readonly proxy: ForwardProxy | undefined;
  readonly socketPath: string | undefined;
}

/** Each request has a deadline of its own. */
const NO_TIMEOUTS = { headersTimeout: 0, bodyTimeout: 0 };

/** The connections to one origin, direct or through a proxy. */
export class HttpPool {
  private readonly dispatcher: Dispatcher;
  private readonly proxy: ForwardProxy | undefined;
  /** Set if requests are addressed to the proxy. Many proxies refuse to tunnel to any port but 443. */
  private readonly forwardingHeaders: Record<string, string> | undefined;

  constructor(url: URL, { connectTimeoutMs: timeout, tls, proxy, socketPath }: PoolSettings, log: Log) {
    this.proxy = proxy;
    const token = proxy?.credentials && basicAuthorization(proxy.credentials);
    const connect = { ...tls, timeout, ...(socketPath && { socketPath }) };
    if (!proxy) {
      this.dispatcher = new Pool(url.origin, { ...NO_TIMEOUTS, connect });
    } else if (url.protocol === 'http:') {
      this.dispatcher = poolToProxy(proxy, timeout, NO_TIMEOUTS, log);
      this.forwardingHeaders = { host: url.host, ...(token && { 'proxy-authorization': token }) };
    } else {
      this.dispatcher = new ProxyAgent({
        ...NO_TIMEOUTS,
        uri: proxy.url.origin,
        token,
        requestTls: connect,
        clientFactory: () => poolToProxy(proxy, timeout, { headersTimeout: timeout }, log),
      });
    }
  }

  send(request: HttpRequest, limits: RequestLimits): Promise<HttpReply> {
    return this.proxy ? this.sendThrough(this.proxy, request, limits) : exchange(this.dispatcher, request, limits);
  }

  /** Lets requests in flight finish. */
  close(): Promise<void> {
    return this.dispatcher.close();
  }

  /** Aborts requests in flight. */
  destroy(): Promise<void> {
    return this.dispatcher.destroy();
  }

  private async sendThrough(proxy: ForwardProxy, request: HttpRequest, limits: RequestLimits): Promise<HttpReply> {
    const { forwardingHeaders } = this;
    const addressed = forwardingHeaders && {
      ...request,
      path: request.origin + request.path,
      headers: { ...request.headers, ...forwardingHeaders },
    };
    try {
      const reply = await exchange(this.dispatcher, addressed ?? request, limits);
      // This is the proxy's own answer, and must not be taken for the backend's verdict on the data.
      if (reply.status === 407) throw new Error('HTTP 407: put the right user and password in its URL');
      return reply;
    } catch (error) {
      const message = `through the proxy in ${proxy.variable}: ${messageOf(error)}`;
      throw error instanceof RequestTimeout ? new RequestTimeout(message) : new Error(message);
    }
  }
}

function poolToProxy({ url }: ForwardProxy, timeout: number, options: Pool.Options, log: Log): Pool {
  const secureContext = url.protocol === 'https:' ? clientContext(undefined, log) : undefined;
  const connector = buildConnector({ timeout, secureContext });
  // The library would take the server's name from the Host header, which is the backend's.
  const connect: buildConnector.connector = (target, done) => connector({ ...target, servername: undefined }, done);
  return new Pool(url.origin, { ...options, connect });
}

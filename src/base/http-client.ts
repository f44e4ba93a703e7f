import { unescape as percentDecoded } from 'node:querystring';
import { type Dispatcher, Pool } from 'undici';
import type { Compression } from './compression.js';
import type { Log } from './log.js';
import { totalLength } from './numbers.js';
import type { TlsFiles } from './tls-files.js';
import { expectingServer, loadTlsFiles, type TlsMaterial, watchTlsFiles } from './tls-files.js';
import { USER_AGENT } from './version.js';

export type Headers = Readonly<Record<string, string>>;

export interface HttpReply {
  readonly status: number;
  readonly headers: Record<string, string | string[] | undefined>;
  readonly body: Buffer;
}

export interface ClientTlsOptions extends TlsFiles {
  readonly ServerName?: string | undefined;
  readonly InsecureSkipVerify?: boolean;
}

export interface HttpDestination {
  readonly Endpoint?: string | undefined;
  readonly Headers: Headers;
  readonly Timeout: number;
  readonly TLS?: ClientTlsOptions | undefined;
  /** Connects to this Unix socket instead of the endpoint's host. */
  readonly socketPath?: string | undefined;
}

const MAX_REPLY_BYTES = 4 * 2 ** 20;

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
  private pool: Pool;
  private readonly stopWatching: (() => void) | undefined;

  constructor(
    private readonly destination: HttpDestination,
    log: Log,
  ) {
    const { Endpoint = '', Headers: headers, TLS } = destination;
    this.url = new URL(Endpoint);
    this.headers = { 'user-agent': USER_AGENT, ...basicAuthorization(this.url), ...lowerCased(headers) };
    const material = TLS && loadTlsFiles(TLS);
    this.pool = this.connect(material);
    this.stopWatching =
      material &&
      watchTlsFiles(TLS, material, log, (renewed) => {
        void this.pool.close();
        this.pool = this.connect(renewed);
      });
  }

  /** Rejects if no answer came. `path` is appended to the base URL's. */
  async request(
    method: Dispatcher.HttpMethod,
    path: string,
    headers: Headers,
    body?: Buffer | Buffer[],
    timeoutMs?: number,
  ): Promise<HttpReply> {
    // People often give the URL of the traces route for the base.
    const base = this.url.pathname.replace(/(\/v1\/traces)?\/*$/, '');
    const response = await this.pool.request({
      method,
      path: base + path + this.url.search,
      headers: {
        ...this.headers,
        ...headers,
        ...(Array.isArray(body) && { 'content-length': String(totalLength(body)) }),
      },
      // The library writes an iterable piece by piece, though its types do not say so.
      body: body as Buffer | undefined,
      headersTimeout: timeoutMs,
    });
    const pieces: Buffer[] = [];
    let length = 0;
    for await (const piece of response.body) {
      length += piece.length;
      if (length > MAX_REPLY_BYTES) break;
      pieces.push(piece);
    }
    return { status: response.statusCode, headers: response.headers, body: Buffer.concat(pieces) };
  }

  /** Aborts requests in flight. */
  close(): Promise<void> {
    this.stopWatching?.();
    return this.pool.destroy();
  }

  private connect(material: TlsMaterial | undefined): Pool {
    const { Timeout, TLS, socketPath } = this.destination;
    const connect = {
      ...material,
      ...(TLS?.ServerName && expectingServer(TLS.ServerName)),
      rejectUnauthorized: !TLS?.InsecureSkipVerify,
      timeout: Timeout,
      ...(socketPath && { socketPath }),
    };
    return new Pool(this.url.origin, { headersTimeout: Timeout, bodyTimeout: Timeout, connect });
  }
}

/** The `authorization` header for a URL that has a user and password. */
export function basicAuthorization({ username, password }: URL): Record<string, string> {
  if (!username && !password) return {};
  const credentials = percentDecoded(`${username}:${password}`);
  return { authorization: `Basic ${Buffer.from(credentials).toString('base64')}` };
}

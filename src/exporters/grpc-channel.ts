import { promises as dns } from 'node:dns';
import { Client, Metadata, type ServiceError, status } from '@grpc/grpc-js';
import { type Headers, lowerCased } from '../base/http-client.js';
import type { Log } from '../base/log.js';
import { loadTlsFiles, watchTlsFiles } from '../base/tls-files.js';
import type { ExporterConfig } from '../config/exporter-schema.js';
import { type DialSettings, dialSettings } from './grpc-dialing.js';

export interface GrpcReply {
  /** The gRPC status: 0 for success, and 4 for a timeout. */
  code: number;
  message: string;
  /** The trailer `grpc-status-details-bin`. */
  details: Buffer | undefined;
  body: Buffer;
}

/** One client of the library, which has a connection to each address, and its calls in flight. */
interface Connection {
  readonly client: Client;
  readonly calls: Set<{ cancel(): void }>;
}

/** The library resolves a name again only when a connection fails, and so would never find an added address. */
const LOOKUP_INTERVAL_MS = 10_000;
/** A call has waited in vain if it took this share of its timeout. A backend may also answer with that status at once. */
const WAITED_IN_VAIN = 0.9;
const NO_BODY = Buffer.alloc(0);

const asIs = (bytes: Buffer) => bytes;

/**
 * Unary calls to an exporter's endpoint.
 *
 * When a call times out, later calls take a new connection, and the old one is closed once its last call has ended.
 * That costs other calls nothing if the backend only hung that one. Pings would tell the two cases apart, but a stock
 * grpc-go server hangs up on a client that pings more often than every five minutes.
 */
export class GrpcChannel {
  readonly headers: Headers;
  private settings: DialSettings;
  /** Where new calls go. It is dialled when one needs it. */
  private current: Connection | undefined;
  /** The current one, and retired ones with calls in flight. */
  private readonly connections = new Set<Connection>();
  private readonly stopWatching: (() => void) | undefined;
  private knownAddresses: readonly string[] | undefined;
  private nextLookupAt = 0;
  private isClosed = false;

  constructor(
    private readonly config: ExporterConfig,
    log: Log,
  ) {
    const { TLS } = config;
    const material = TLS && loadTlsFiles(TLS);
    this.headers = lowerCased(config.Headers);
    this.settings = dialSettings(config, material, log);
    this.stopWatching =
      material &&
      watchTlsFiles(TLS, material, log, (renewed) => {
        this.settings = dialSettings(config, renewed, log);
        this.retire(this.current);
      });
  }

  /** A call that fails resolves too, with its status. `headers` win over the configured ones. */
  async call(path: string, headers: Headers, body: Buffer, signal?: AbortSignal): Promise<GrpcReply> {
    if (this.isClosed)
      return { code: status.UNAVAILABLE, message: 'the channel is closed', details: undefined, body: NO_BODY };
    const metadata = new Metadata();
    for (const [name, value] of Object.entries({ ...this.headers, ...headers })) {
      metadata.set(name, name.endsWith('-bin') ? Buffer.from(value, 'base64') : value);
    }
    const { Timeout } = this.config;
    const { hostName } = this.settings;
    const startedAt = performance.now();
    if (hostName && startedAt >= this.nextLookupAt) void this.lookForNewAddresses(hostName);
    this.current ??= this.dial();
    const connection = this.current;
    return new Promise((resolve) => {
      const options = { deadline: Date.now() + Timeout };
      const call = connection.client.makeUnaryRequest(path, asIs, asIs, body, metadata, options, (error, reply) => {
        connection.calls.delete(call);
        const mayBeSilent =
          error?.code === status.DEADLINE_EXCEEDED && performance.now() - startedAt >= Timeout * WAITED_IN_VAIN;
        if (mayBeSilent || signal?.aborted || connection !== this.current) this.retire(connection);
        resolve(
          error ? this.failureOf(error) : { code: status.OK, message: '', details: undefined, body: reply ?? NO_BODY },
        );
      });
      connection.calls.add(call);
      signal?.addEventListener('abort', () => call.cancel());
    });
  }

  /** Cancels calls in flight. */
  async close(): Promise<void> {
    this.isClosed = true;
    this.stopWatching?.();
    for (const { client, calls } of this.connections) {
      for (const call of calls) call.cancel();
      client.close();
    }
    this.connections.clear();
  }

  private dial(): Connection {
    const { target, credentials, options } = this.settings;
    const connection: Connection = { client: new Client(target, credentials, options), calls: new Set() };
    this.connections.add(connection);
    return connection;
  }

  /** Gives it no more calls, and closes it if it has none. */
  private retire(connection: Connection | undefined): void {
    if (connection === this.current) this.current = undefined;
    if (connection?.calls.size === 0 && this.connections.delete(connection)) connection.client.close();
  }

  private async lookForNewAddresses(hostName: string): Promise<void> {
    this.nextLookupAt = Number.POSITIVE_INFINITY;
    // While the name does not resolve, the connections that we have are the best there is.
    const found = await dns.lookup(hostName, { all: true }).catch(() => undefined);
    this.nextLookupAt = performance.now() + LOOKUP_INTERVAL_MS;
    if (!found) return;
    const known = this.knownAddresses;
    this.knownAddresses = found.map(({ address }) => address);
    if (known && this.knownAddresses.some((address) => !known.includes(address))) this.retire(this.current);
  }

  private failureOf({ code, message, metadata }: ServiceError): GrpcReply {
    const { proxy } = this.settings;
    const [details] = metadata?.get('grpc-status-details-bin') ?? [];
    return {
      code,
      message: proxy && code === status.UNAVAILABLE ? `through the proxy in ${proxy.variable}: ${message}` : message,
      details: Buffer.isBuffer(details) ? details : undefined,
      body: NO_BODY,
    };
  }
}

import { Client, compressionAlgorithms, credentials, Metadata, type ServiceError, status } from '@grpc/grpc-js';
import { type Headers, lowerCased } from '../base/http-client.js';
import type { Log } from '../base/log.js';
import { expectingServer, loadTlsFiles, type TlsMaterial, watchTlsFiles } from '../base/tls-files.js';
import { USER_AGENT } from '../base/version.js';
import type { ExporterConfig } from '../config/exporter-schema.js';
import { splitAddress } from '../config/values.js';
import { decodeResponse, decodeStatus, GRPC_PATHS } from '../formats/otlp/replies.js';
import type { Signal } from '../formats/record.js';
import type { Outcome, Route, Transport } from './batch.js';
import { redact } from './failures.js';

const RETRYABLE = [
  status.CANCELLED,
  status.DEADLINE_EXCEEDED,
  status.ABORTED,
  status.OUT_OF_RANGE,
  status.UNAVAILABLE,
  status.DATA_LOSS,
];

/** The library always sends a server name, and left alone would send an address as one. */
const NO_SERVER_NAME = 'unnamed.invalid';

const asIs = (bytes: Buffer) => bytes;

export class OtlpGrpcTransport implements Transport {
  private client: Client;
  private readonly headers: Headers;
  private readonly calls = new Set<{ cancel(): void }>();
  private readonly stopWatching: (() => void) | undefined;

  constructor(
    private readonly config: ExporterConfig,
    log: Log,
  ) {
    const { TLS } = config;
    const material = TLS && loadTlsFiles(TLS);
    this.headers = lowerCased(config.Headers);
    this.client = this.connect(material);
    this.stopWatching =
      material &&
      watchTlsFiles(TLS, material, log, (renewed) => {
        this.client.close();
        this.client = this.connect(renewed);
      });
  }

  send(route: Route, body: Buffer): Promise<Outcome> {
    const signal = route.format as Signal;
    const metadata = new Metadata();
    for (const [name, value] of Object.entries({ ...this.headers, ...route.headers })) {
      metadata.set(name, name.endsWith('-bin') ? Buffer.from(value, 'base64') : value);
    }
    const forLog = (message: string) => redact(message, this.headers, route.headers);
    return new Promise((resolve) => {
      const options = { deadline: Date.now() + this.config.Timeout };
      const call = this.client.makeUnaryRequest(
        GRPC_PATHS[signal],
        asIs,
        asIs,
        body,
        metadata,
        options,
        (error, reply) => {
          this.calls.delete(call);
          const partial = reply && decodeResponse(signal, reply);
          resolve(
            error
              ? failureOf(error, forLog(error.message))
              : { kind: 'sent', rejected: partial?.rejected, detail: partial && forLog(partial.errorMessage) },
          );
        },
      );
      this.calls.add(call);
    });
  }

  async close(): Promise<void> {
    this.stopWatching?.();
    for (const call of this.calls) call.cancel();
    this.client.close();
  }

  private connect(material: TlsMaterial | undefined): Client {
    const { Endpoint = '', TLS, Compression } = this.config;
    const url = new URL(
      Endpoint.includes('://') ? Endpoint : `${TLS || Endpoint.endsWith(':443') ? 'https' : 'http'}://${Endpoint}`,
    );
    const isSecure = url.protocol === 'https:';
    const target = `${url.hostname}:${url.port || (isSecure ? 443 : 80)}`;
    const [ca, key, cert] = [material?.ca, material?.key, material?.cert].map((pem) => (pem ? Buffer.from(pem) : null));
    const { servername = NO_SERVER_NAME, checkServerIdentity } = expectingServer(
      TLS?.ServerName ?? splitAddress(target).host,
    );
    return new Client(
      target,
      isSecure
        ? credentials.createSsl(ca, key, cert, { checkServerIdentity, rejectUnauthorized: !TLS?.InsecureSkipVerify })
        : credentials.createInsecure(),
      {
        'grpc.primary_user_agent': USER_AGENT,
        'grpc.default_compression_algorithm':
          Compression === 'none' ? compressionAlgorithms.identity : compressionAlgorithms.gzip,
        'grpc.initial_reconnect_backoff_ms': 200,
        'grpc.max_reconnect_backoff_ms': 3000,
        // Retrying is ours to do, and the library's would keep a second copy of each request.
        'grpc.enable_retries': 0,
        'grpc.use_local_subchannel_pool': 1,
        'grpc.ssl_target_name_override': servername,
      },
    );
  }
}

function failureOf(error: ServiceError, detail: string): Outcome {
  const [details] = error.metadata?.get('grpc-status-details-bin') ?? [];
  const afterMs = Buffer.isBuffer(details) ? decodeStatus(details)?.retryAfterMs : undefined;
  if (error.code === status.RESOURCE_EXHAUSTED)
    return afterMs === undefined ? { kind: 'too-large', detail } : { kind: 'retry', detail, afterMs };
  // The library reports a stream that was reset, which is a disconnect without a reply, as INTERNAL.
  const wasReset = error.code === status.INTERNAL && /RST_STREAM|Failed to start HTTP\/2/.test(error.details);
  return RETRYABLE.includes(error.code) || wasReset ? { kind: 'retry', detail, afterMs } : { kind: 'refused', detail };
}

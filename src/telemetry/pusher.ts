import { type Compression, compress } from '../base/compression.js';
import { contentHeaders, HttpClient } from '../base/http-client.js';
import { type Log, messageOf } from '../base/log.js';
import { VERSION } from '../base/version.js';
import { REQUEST_TYPES } from '../formats/otlp/schema.js';
import type { Signal } from '../formats/record.js';

export interface Destination {
  readonly APIHost: string;
  readonly APIKey?: string | undefined;
  readonly Dataset: string;
}

const TIMEOUT_MS = 3000;

/** Sends our own telemetry on a timer. It is sent once and never queued: it must not compete with spans for room. */
export class Pusher {
  private readonly client: HttpClient;
  private readonly timer: NodeJS.Timeout;
  private pushing: Promise<void> | undefined;

  constructor(
    { APIHost, APIKey, Dataset }: Destination,
    intervalMs: number,
    private readonly log: Log,
    private readonly flush: () => Promise<void>,
  ) {
    const Headers = { 'x-honeycomb-dataset': Dataset, ...(APIKey && { 'x-honeycomb-team': APIKey }) };
    this.client = new HttpClient({ Endpoint: APIHost, Headers, Timeout: TIMEOUT_MS }, log);
    this.timer = setInterval(() => this.push(), intervalMs).unref();
  }

  /** Resolves to whether it was taken. */
  async post(path: string, type: string, compression: Compression, body: Buffer): Promise<boolean> {
    try {
      const { status } = await this.client.request(
        'POST',
        path,
        contentHeaders(type, compression),
        compress(compression, body),
      );
      if (status >= 300) throw new Error(`HTTP ${status}`);
      return true;
    } catch (error) {
      this.log.warn({ path, detail: messageOf(error) }, 'cannot send own telemetry');
      return false;
    }
  }

  postOtlp(signal: Signal, compression: Compression, request: object): Promise<boolean> {
    const type = REQUEST_TYPES[signal];
    return this.post(
      `/v1/${signal}`,
      'application/x-protobuf',
      compression,
      Buffer.from(type.encode(type.fromObject(request)).finish()),
    );
  }

  async stop(): Promise<void> {
    clearInterval(this.timer);
    await this.pushing;
    await this.push();
    await this.client.close();
  }

  /** One at a time: two that overlapped would each report the same delta. */
  private push(): Promise<void> {
    this.pushing ??= this.flush()
      .catch((error) => this.log.warn({ detail: messageOf(error) }, 'cannot send own telemetry'))
      .finally(() => {
        this.pushing = undefined;
      });
    return this.pushing;
  }
}

export function attributesOf(values: Record<string, string | number>): object[] {
  return Object.entries(values).map(([key, value]) => ({
    key,
    value: typeof value === 'number' ? { intValue: value } : { stringValue: value },
  }));
}

/** The service keeps Refinery's name, which its boards filter on. */
export function ownResource(hostname: string, additional: Record<string, string> = {}): object {
  return {
    attributes: attributesOf({
      'service.name': 'refinery',
      'service.version': VERSION,
      'host.name': hostname,
      hostname,
      ...additional,
    }),
  };
}

export function nanosOf(epochMs: number): string {
  return `${Math.round(epochMs * 1000)}000`;
}

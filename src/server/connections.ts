import { HttpClient, type HttpReply } from '../base/http-client.js';
import type { Log } from '../base/log.js';
import type { Config } from '../config/config-schema.js';
import { exportersOf } from '../config/derived.js';
import type { Transport } from '../exporters/batch.js';
import { createTransport } from '../exporters/create.js';

const UPSTREAM_TIMEOUT_MS = 10_000;
/** How long requests in flight may take on a connection that a reload has replaced. */
const RETIREMENT_MS = 60_000;

/** The ways to the backends. A reload replaces those whose settings changed. */
export class Connections {
  /** One for each exporter, in order. */
  transports: Transport[] = [];
  /** Where keys are looked up and other routes relayed: the first Honeycomb exporter's endpoint, if there is one. */
  upstream: HttpClient | undefined;
  /** Told the position of an exporter whose credentials have changed on disk. */
  onCredentials: ((position: number) => void) | undefined;
  private fingerprints: string[] = [];

  private constructor(private readonly log: Log) {}

  static async open(config: Config, log: Log): Promise<Connections> {
    const connections = new Connections(log);
    await connections.renew(config);
    return connections;
  }

  askAbout(key: string): Promise<HttpReply> {
    return (this.upstream as HttpClient).request('GET', '/1/auth', { 'x-honeycomb-team': key });
  }

  /** Changes nothing if it throws. */
  async renew(config: Config): Promise<void> {
    const exporters = exportersOf(config);
    const fingerprints = exporters.map((exporter) =>
      JSON.stringify([exporter, config.Debugging.AdditionalErrorFields]),
    );
    const transports = await Promise.all(
      exporters.map((exporter, position) =>
        fingerprints[position] === this.fingerprints[position]
          ? this.transports[position]
          : createTransport(exporter, config, this.log, () => this.onCredentials?.(position)),
      ),
    );
    const honeycomb = exporters.find(({ Type }) => Type === 'honeycomb');
    const upstream =
      honeycomb &&
      new HttpClient(
        { ...honeycomb, Headers: config.Network.AdditionalHeaders, Timeout: UPSTREAM_TIMEOUT_MS },
        this.log,
      );
    const retired = [this.upstream, ...this.transports.filter((transport) => !transports.includes(transport))];
    setTimeout(() => retired.map((connection) => connection?.close()), RETIREMENT_MS).unref();
    this.transports = transports;
    this.upstream = upstream;
    this.fingerprints = fingerprints;
  }
}

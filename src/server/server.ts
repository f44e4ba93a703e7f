import { addQueryRoutes } from '../admin/query-routes.js';
import { addHealthRoutes, addMetricsRoute } from '../admin/status-routes.js';
import { systemClock } from '../base/clock.js';
import { limitGarbage } from '../base/garbage.js';
import type { Log } from '../base/log.js';
import { exportersOf } from '../config/load-config.js';
import { Reloader } from '../config/reloader.js';
import type { Settings, SettingsOptions } from '../config/settings.js';
import { createTransport } from '../exporters/create.js';
import type { HttpClient } from '../exporters/http-client.js';
import { BodyReader } from '../receivers/body.js';
import type { Health, ReceiverContext } from '../receivers/context.js';
import { KeyGate } from '../receivers/gate.js';
import { listenGrpc } from '../receivers/grpc-server.js';
import { grpcServices } from '../receivers/grpc-services.js';
import { honeycombRoutes } from '../receivers/honeycomb.js';
import { allowBrowsers, createHttpApp, listenHttp, sendError } from '../receivers/http-server.js';
import { type Intake, ReceiverTally } from '../receivers/intake.js';
import { KeyLookup } from '../receivers/key-lookup.js';
import type { Listener } from '../receivers/listener.js';
import { otlpRoutes } from '../receivers/otlp-http.js';
import { relay } from '../receivers/relay.js';
import { localDisk } from '../storage/disk.js';
import { lockFolder } from '../storage/lock.js';
import { addCoreMetrics } from '../telemetry/core-metrics.js';
import { addExporterMetrics, addReceiverMetrics, addStorageMetrics } from '../telemetry/edge-metrics.js';
import { pushMetrics } from '../telemetry/otel-metrics.js';
import { traceLoop } from '../telemetry/otel-tracing.js';
import type { Pusher } from '../telemetry/pusher.js';
import { type Metric, metricsOf, registryOf, runtimeMetrics, Snapshot } from '../telemetry/snapshot.js';
import { Pipeline } from './pipeline.js';
import { honeycombUpstream } from './upstream.js';

/** How long requests in flight may take once a shutdown has begun. */
const LISTENER_GRACE_MS = 3000;

/** How long requests in flight may take on a connection that a reload has replaced. */
const RETIREMENT_MS = 60_000;
const SIGNALS = ['traces', 'logs', 'metrics'] as const;

/** Wires the parts of one process together. */
export class Server {
  readonly listeners: { http?: Listener; grpc?: Listener; metrics?: Listener } = {};
  readonly reloader: Reloader;
  private upstream: HttpClient | undefined;
  private readonly pushers: Pusher[] = [];
  private readonly tally = new ReceiverTally();
  private readonly runtimeMetrics = runtimeMetrics();
  private isStopping = false;

  private readonly health: Health = {
    isAlive: () =>
      systemClock.now() - this.pipeline.core.loop.lastTickAt <
      this.config().Collection.HealthCheckTimeout + this.config().Traces.SendTicker,
    isReady: () => this.health.isAlive() && !this.isStopping,
  };

  private constructor(
    private settings: Settings,
    options: SettingsOptions,
    private readonly pipeline: Pipeline,
    private readonly log: Log,
  ) {
    const { OTelMetrics, OTelTracing } = settings.config;
    const { pool, core } = pipeline;
    limitGarbage(
      () => core.memory.limit,
      () => pool.usedBytes + pool.idleBytes,
    );
    this.upstream = honeycombUpstream(settings.config, log);
    this.reloader = new Reloader(settings, options, (next) => this.apply(next), systemClock, log);
    if (OTelMetrics.Enabled) this.pushers.push(pushMetrics(OTelMetrics, () => this.summedMetrics(), log));
    if (OTelTracing.Enabled) this.pushers.push(traceLoop(OTelTracing, pipeline.core.loop, log));
  }

  static async start(settings: Settings, options: SettingsOptions, log: Log): Promise<Server> {
    const { Path } = settings.config.Storage;
    const unlock = Path ? await lockFolder(Path) : undefined;
    process.once('exit', () => unlock?.());
    const disk = Path ? localDisk(Path) : undefined;
    const transports = await Promise.all(
      exportersOf(settings.config).map((exporter) => createTransport(exporter, settings.config, log)),
    );
    const server = new Server(
      settings,
      options,
      new Pipeline(settings, transports, { clock: systemClock, log, disk }),
      log,
    );
    await server.listen();
    return server;
  }

  /** Stops listening, then decides and delivers everything. Resolves to the number of spans that were lost. */
  async stop(): Promise<number> {
    this.isStopping = true;
    this.reloader.stop();
    const { http, grpc, metrics } = this.listeners;
    await Promise.all([http?.close(LISTENER_GRACE_MS), grpc?.close(LISTENER_GRACE_MS)]);
    const lost = await this.pipeline.drain(this.config().Collection.ShutdownDelay);
    await Promise.all([metrics?.close(0), ...this.pushers.map((pusher) => pusher.stop())]);
    return lost;
  }

  private readonly config = () => this.settings.config;

  /** Changes nothing if it throws. */
  private async apply(next: Settings): Promise<void> {
    const { pipeline, log } = this;
    const describe = ({ config }: Settings) =>
      exportersOf(config).map((exporter) => JSON.stringify([exporter, config.Debugging.AdditionalErrorFields]));
    const [before, after] = [describe(this.settings), describe(next)];
    const transports = await Promise.all(
      exportersOf(next.config).map(
        (exporter, position) => before[position] !== after[position] && createTransport(exporter, next.config, log),
      ),
    );
    const retired: ({ close(): Promise<void> } | undefined)[] = [this.upstream];
    this.upstream = honeycombUpstream(next.config, log);
    pipeline.configure(next);
    this.settings = next;
    for (const [position, transport] of transports.entries()) {
      if (!transport) continue;
      retired.push(pipeline.exporters[position].transport);
      pipeline.exporters[position].transport = transport;
    }
    setTimeout(() => retired.map((client) => client?.close()), RETIREMENT_MS).unref();
  }

  private async listen(): Promise<void> {
    const { config, tally, log, health, listeners } = this;
    const { Network, GRPCServerParameters: grpc, PrometheusMetrics } = config();
    const { core } = this.pipeline;
    const intake: Intake = {
      pool: core.pool,
      admit: (bytes) => core.admit(bytes),
      accept: (arrival) => this.pipeline.accept(arrival),
    };
    const bodies = new BodyReader(intake, () => core.memory.limit / 4);
    const ask = (key: string) => (this.upstream as HttpClient).request('GET', '/1/auth', { 'x-honeycomb-team': key });
    const lookup =
      this.upstream && new KeyLookup(ask, () => config().Specialized.EnvironmentCacheTTL, systemClock, log);
    const context: ReceiverContext = { config, intake, gate: new KeyGate(config, lookup), bodies, tally, log };
    // With Honeycomb alone, metrics are relayed as in Refinery, and their sender gets Honeycomb's own answer.
    const relaysMetrics = exportersOf(config()).every(({ Type }) => Type === 'honeycomb');

    const routes = new Map([
      ...otlpRoutes(relaysMetrics ? ['traces', 'logs'] : SIGNALS, context),
      ...honeycombRoutes(context),
    ]);
    const app = createHttpApp(Network, log, routes);
    const metricsApp = PrometheusMetrics.Enabled ? createHttpApp({ ...Network, TLS: undefined }, log) : app;
    allowBrowsers(app, config);
    addHealthRoutes(app, health);
    addMetricsRoute(metricsApp, async () => registryOf([await this.metrics()]));
    addQueryRoutes(app, {
      settings: () => this.settings,
      trace: async (traceID) => ({ traceID, node: `http://${Network.PeerListenAddr}` }),
    });
    app.setNotFoundHandler((request, reply) =>
      this.upstream
        ? relay(request, reply, this.upstream, context)
        : sendError(reply, 404, 'no such route: OTLP traces go to /v1/traces'),
    );

    if (metricsApp !== app)
      listeners.metrics = await listenHttp(metricsApp, PrometheusMetrics.ListenAddr, 'PrometheusMetrics.ListenAddr');
    if (grpc.Enabled && grpc.ListenAddr)
      listeners.grpc = await listenGrpc(grpc.ListenAddr, grpcServices(SIGNALS, health, context), context);
    // Last, so that a node which answers /ready has all its ports open.
    listeners.http = await listenHttp(app, Network.ListenAddr, 'Network.ListenAddr');
  }

  private async summedMetrics(): Promise<Metric[]> {
    return metricsOf(registryOf([await this.metrics()]));
  }

  private async metrics(): Promise<Metric[]> {
    const out = new Snapshot();
    addCoreMetrics(out, this.pipeline.core);
    if (this.pipeline.storage) addStorageMetrics(out, this.pipeline.storage.volume);
    addReceiverMetrics(out, this.tally);
    for (const exporter of this.pipeline.exporters) addExporterMetrics(out, exporter);
    out.gauge('is_alive', 'Whether /alive says yes.', Number(this.health.isAlive()), {}, 'min');
    out.gauge('is_ready', 'Whether /ready says yes.', Number(this.health.isReady()), {}, 'min');
    out.gauge(
      'tailrace_config_reload_ok',
      'Whether the files as last read are the ones in force.',
      Number(this.reloader.isCurrent),
      {},
      'min',
    );
    for (const { type, hash } of this.settings.provenance) {
      const name = type === 'config' ? 'config_hash' : 'rule_config_hash';
      out.gauge(
        name,
        `The last four hex digits of the MD5 of the ${type}.`,
        Number.parseInt(hash.slice(-4), 16),
        {},
        'first',
      );
    }
    return [...out.metrics, ...(await this.runtimeMetrics())];
  }
}

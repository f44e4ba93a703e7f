import { addQueryRoutes } from '../admin/query-routes.js';
import { addHealthRoutes, addMetricsRoute } from '../admin/status-routes.js';
import { systemClock } from '../base/clock.js';
import type { Log } from '../base/log.js';
import { exportersOf } from '../config/load-config.js';
import type { Settings } from '../config/settings.js';
import { createTransport } from '../exporters/create.js';
import { BodyReader } from '../receivers/body.js';
import type { Health, ReceiverContext } from '../receivers/context.js';
import { HeaderGate } from '../receivers/gate.js';
import { listenGrpc } from '../receivers/grpc-server.js';
import { grpcServices } from '../receivers/grpc-services.js';
import { allowBrowsers, createHttpApp, listenHttp, sendError } from '../receivers/http-server.js';
import { type Intake, ReceiverTally } from '../receivers/intake.js';
import type { Listener } from '../receivers/listener.js';
import { addOtlpRoutes } from '../receivers/otlp-http.js';
import { addCoreMetrics } from '../telemetry/core-metrics.js';
import { addExporterMetrics, addReceiverMetrics } from '../telemetry/edge-metrics.js';
import { type Metric, registryOf, runtimeMetrics, Snapshot } from '../telemetry/snapshot.js';
import { Pipeline } from './pipeline.js';

/** How long requests in flight may take once a shutdown has begun. */
const LISTENER_GRACE_MS = 3000;

/** Wires the parts of one process together. */
export class Server {
  readonly listeners: { http?: Listener; grpc?: Listener; metrics?: Listener } = {};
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
    private readonly pipeline: Pipeline,
    private readonly log: Log,
  ) {}

  static async start(settings: Settings, log: Log): Promise<Server> {
    const transports = await Promise.all(
      exportersOf(settings.config).map((exporter) => createTransport(exporter, log)),
    );
    const server = new Server(settings, new Pipeline(settings, transports, { clock: systemClock, log }), log);
    await server.listen();
    return server;
  }

  /** Stops listening, then decides and delivers everything. Resolves to the number of spans that were lost. */
  async stop(): Promise<number> {
    this.isStopping = true;
    const { http, grpc, metrics } = this.listeners;
    await Promise.all([http?.close(LISTENER_GRACE_MS), grpc?.close(LISTENER_GRACE_MS)]);
    const lost = await this.pipeline.drain(this.config().Collection.ShutdownDelay);
    await metrics?.close(0);
    return lost;
  }

  private readonly config = () => this.settings.config;

  private async listen(): Promise<void> {
    const { config, tally, log, health, listeners } = this;
    const { Network, GRPCServerParameters: grpc, PrometheusMetrics } = config();
    const { core } = this.pipeline;
    const intake: Intake = core;
    const bodies = new BodyReader(intake, () => core.memory.limit / 4);
    const context: ReceiverContext = { config, intake, gate: new HeaderGate(config), bodies, tally, log };
    const signals = ['traces'] as const;

    const app = createHttpApp(Network, log);
    const metricsApp = PrometheusMetrics.Enabled ? createHttpApp({ ...Network, TLS: undefined }, log) : app;
    allowBrowsers(app, config);
    addOtlpRoutes(app, signals, context);
    addHealthRoutes(app, health);
    addMetricsRoute(metricsApp, async () => registryOf([await this.metrics()]));
    addQueryRoutes(app, {
      settings: () => this.settings,
      trace: async (traceID) => ({ traceID, node: `http://${Network.PeerListenAddr}` }),
    });
    app.setNotFoundHandler((_request, reply) => sendError(reply, 404, 'no such route: OTLP traces go to /v1/traces'));

    if (metricsApp !== app)
      listeners.metrics = await listenHttp(metricsApp, PrometheusMetrics.ListenAddr, 'PrometheusMetrics.ListenAddr');
    if (grpc.Enabled && grpc.ListenAddr)
      listeners.grpc = await listenGrpc(grpc.ListenAddr, grpcServices(signals, health, context), context);
    // Last, so that a node which answers /ready has all its ports open.
    listeners.http = await listenHttp(app, Network.ListenAddr, 'Network.ListenAddr');
  }

  private async metrics(): Promise<Metric[]> {
    const out = new Snapshot();
    addCoreMetrics(out, this.pipeline.core);
    addReceiverMetrics(out, this.tally);
    for (const exporter of this.pipeline.exporters) addExporterMetrics(out, exporter);
    out.gauge('is_alive', 'Whether /alive says yes.', Number(this.health.isAlive()), {}, 'min');
    out.gauge('is_ready', 'Whether /ready says yes.', Number(this.health.isReady()), {}, 'min');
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

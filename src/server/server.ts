import { setTimeout as sleep } from 'node:timers/promises';
import { addClusterRoutes } from '../admin/cluster-routes.js';
import { healthMetrics } from '../admin/health-report.js';
import { addInsightRoutes } from '../admin/insight-routes.js';
import { addQueryRoutes } from '../admin/query-routes.js';
import { addHealthRoutes, addMetricsRoute } from '../admin/status-routes.js';
import { traceReport } from '../admin/trace-report.js';
import { addUiRoutes } from '../admin/ui-routes.js';
import { systemClock } from '../base/clock.js';
import { limitGarbage } from '../base/garbage.js';
import type { Log } from '../base/log.js';
import type { Question } from '../cluster/calls/protocol.js';
import { exportersOf } from '../config/derived.js';
import { Reloader } from '../config/reloader.js';
import type { Settings, SettingsOptions } from '../config/settings.js';
import { Observer } from '../insight/observer.js';
import { BodyReader } from '../receivers/body.js';
import type { Health, ReceiverContext } from '../receivers/context.js';
import { allowBrowsers } from '../receivers/cors.js';
import { KeyGate } from '../receivers/gate.js';
import { listenGrpc } from '../receivers/grpc-server.js';
import { grpcServices } from '../receivers/grpc-services.js';
import { honeycombRoutes } from '../receivers/honeycomb.js';
import { sendError } from '../receivers/http-messages.js';
import { createHttpApp, listenHttp } from '../receivers/http-server.js';
import type { Intake } from '../receivers/intake.js';
import { KeyLookup } from '../receivers/key-lookup.js';
import type { Listener } from '../receivers/listener.js';
import { otlpRoutes } from '../receivers/otlp-http.js';
import { relay } from '../receivers/relay.js';
import { ReceiverTally } from '../receivers/tally.js';
import { localDisk } from '../storage/disk.js';
import { addClusterMetrics } from '../telemetry/cluster-metrics.js';
import { addCoreMetrics } from '../telemetry/core-metrics.js';
import {
  addExporterMetrics,
  addNodeMetrics,
  addReceiverMetrics,
  addStorageMetrics,
} from '../telemetry/edge-metrics.js';
import { pushMetrics } from '../telemetry/otel-metrics.js';
import { traceLoop } from '../telemetry/otel-tracing.js';
import type { Pusher } from '../telemetry/pusher.js';
import { type Metric, metricsOf, registryOf, runtimeMetrics, Snapshot } from '../telemetry/snapshot.js';
import { Connections } from './connections.js';
import { Peering } from './peering.js';
import { Pipeline } from './pipeline.js';
import { journalFolderOf, type WorkerRole } from './worker-role.js';

/** How long requests in flight may take once a shutdown has begun. */
const LISTENER_GRACE_MS = 3000;
/** A connection belongs to one worker, so a busy sender is made to open a new one now and then. */
const REQUESTS_ON_A_CONNECTION = 250;
const SIGNALS = ['traces', 'logs', 'metrics'] as const;

export type Addresses = Partial<Record<'http' | 'grpc' | 'metrics', string>>;

/** Wires the parts of one process together. */
export class Server {
  readonly reloader: Reloader;
  private readonly config = () => this.settings.config;
  private readonly listeners: Partial<Record<keyof Addresses, Listener>> = {};
  private readonly pipeline: Pipeline;
  private readonly peering: Peering;
  private readonly context: ReceiverContext;
  private readonly observer: Observer;
  private readonly pushers: Pusher[] = [];
  private readonly runtimeMetrics = runtimeMetrics();
  private readonly workers: number;
  private isEmptied = false;
  private stopping: Promise<number> | undefined;

  private readonly health: Health = {
    isAlive: () => {
      const { Collection, Traces } = this.config();
      return systemClock.now() - this.pipeline.engine.lastTickAt < Collection.HealthCheckTimeout + Traces.SendTicker;
    },
    isServing: () => this.health.isAlive() && !this.stopping,
    isReady: () => this.health.isServing() && this.peering.cluster.hasRoom,
  };

  private constructor(
    private settings: Settings,
    options: SettingsOptions,
    private readonly connections: Connections,
    role: WorkerRole,
    private readonly log: Log,
  ) {
    this.workers = role.count;
    const { config } = this;
    const { Storage, OTelMetrics, OTelTracing } = config();
    const disk = Storage.Path ? localDisk(journalFolderOf(Storage.Path, role.index)) : undefined;
    this.pipeline = new Pipeline(settings, connections.transports, {
      clock: systemClock,
      log,
      disk,
      workers: role.count,
    });
    const { engine, pool } = this.pipeline;
    const { holder } = engine;
    connections.onCredentials = (position) => this.pipeline.exporters[position].retryNow();
    limitGarbage(holder.memory);
    this.peering = new Peering(this.pipeline, config, role, log, (question) => this.answer(question));

    const intake: Intake = {
      pool,
      admit: (bytes) => holder.admit(bytes),
      accept: (arrival) => this.peering.cluster.forwarder.route(arrival),
    };
    const lookup =
      connections.upstream &&
      new KeyLookup(
        (key) => connections.askAbout(key),
        () => config().Specialized.EnvironmentCacheTTL,
        systemClock,
        log,
      );
    const bodies = new BodyReader(intake, holder.memory, systemClock);
    this.context = { config, intake, gate: new KeyGate(config, lookup), bodies, tally: new ReceiverTally(), log };

    this.observer = new Observer(engine, () => this.context.tally.refusedSpans);
    this.observer.start();
    this.reloader = new Reloader(settings, options, (next) => this.apply(next), systemClock, log);
    if (OTelMetrics.Enabled && role.index === 0)
      this.pushers.push(pushMetrics(OTelMetrics, async () => metricsOf(await this.nodeMetrics()), log));
    if (OTelTracing.Enabled) this.pushers.push(traceLoop(OTelTracing, engine, log));
  }

  static async start(settings: Settings, options: SettingsOptions, role: WorkerRole, log: Log): Promise<Server> {
    const server = new Server(settings, options, await Connections.open(settings.config, log), role, log);
    await server.peering.start(server.context);
    if (role.index < role.count) await server.listen();
    return server;
  }

  get addresses(): Addresses {
    return Object.fromEntries(Object.entries(this.listeners).map(([name, { address }]) => [name, address]));
  }

  /** Resolves when this process holds no span and no verdict that another needs. */
  async emptied(): Promise<void> {
    const { engine, exporters } = this.pipeline;
    const { cluster } = this.peering;
    while (!cluster.isSettled || engine.holder.waiting.traces > 0 || exporters.some(({ queue }) => queue.parts > 0))
      await sleep(100);
    this.isEmptied = true;
  }

  /** Stops listening, hands over what peers can take, and decides and delivers the rest. Resolves to the number of spans lost. */
  stop(): Promise<number> {
    this.stopping ??= this.shutDown();
    return this.stopping;
  }

  private async shutDown(): Promise<number> {
    const { http, grpc, metrics } = this.listeners;
    const { ShutdownDelay } = this.config().Collection;
    const startedAt = systemClock.now();
    this.reloader.stop();
    await Promise.all([http?.close(LISTENER_GRACE_MS), grpc?.close(LISTENER_GRACE_MS)]);
    // A worker that has only emptied a journal goes alone, and its node stays.
    const parting = this.isEmptied ? 'alone' : await this.peering.cluster.leave(ShutdownDelay / 2);
    await this.peering.close(LISTENER_GRACE_MS);
    const lost = await this.pipeline.drain(
      Math.max(ShutdownDelay - (systemClock.now() - startedAt), ShutdownDelay / 3),
      parting,
    );
    await Promise.all([metrics?.close(0), ...this.pushers.map((pusher) => pusher.stop())]);
    return lost;
  }

  /** Changes nothing if the new connections cannot be made. */
  private async apply(next: Settings): Promise<void> {
    await this.connections.renew(next.config);
    for (const [position, exporter] of this.pipeline.exporters.entries())
      exporter.transport = this.connections.transports[position];
    this.pipeline.configure(next);
    this.settings = next;
    await this.peering.follow(this.context);
  }

  private async listen(): Promise<void> {
    const { config, context, log, health, listeners, connections } = this;
    const { Network, GRPCServerParameters: grpc, PrometheusMetrics } = config();
    // With Honeycomb alone, metrics are relayed as in Refinery, and their sender gets Honeycomb's own answer.
    const relaysMetrics = exportersOf(config()).every(({ Type }) => Type === 'honeycomb');
    const routes = new Map([
      ...otlpRoutes(relaysMetrics ? ['traces', 'logs'] : SIGNALS, context),
      ...honeycombRoutes(context),
    ]);

    const app = createHttpApp(Network, log, routes);
    const maxRequests = this.workers > 1 ? REQUESTS_ON_A_CONNECTION : 0;
    app.server.maxRequestsPerSocket = maxRequests;
    const metricsApp = PrometheusMetrics.Enabled ? createHttpApp({ ...Network, TLS: undefined }, log) : app;
    allowBrowsers(app, config);
    addHealthRoutes(app, health);
    addUiRoutes(app);
    addMetricsRoute(metricsApp, () => this.nodeMetrics());
    addQueryRoutes(
      app,
      () => this.settings,
      (query) => {
        const { cluster } = this.peering;
        addClusterRoutes(query, cluster, () => config().Debugging.QueryAuthToken);
        addInsightRoutes(query, {
          engine: this.pipeline.engine,
          cluster,
          context,
          settings: () => this.settings,
        });
      },
    );
    app.setNotFoundHandler((request, reply) =>
      connections.upstream
        ? relay(request, reply, connections.upstream, context)
        : sendError(reply, 404, 'no such route: OTLP traces go to /v1/traces'),
    );

    if (metricsApp !== app)
      listeners.metrics = await listenHttp(metricsApp, PrometheusMetrics.ListenAddr, 'PrometheusMetrics.ListenAddr');
    if (grpc.Enabled && grpc.ListenAddr)
      listeners.grpc = await listenGrpc(grpc.ListenAddr, grpcServices(SIGNALS, health, context), context, maxRequests);
    // Last, so that a node which answers /ready has all its ports open.
    listeners.http = await listenHttp(app, Network.ListenAddr, 'Network.ListenAddr');
  }

  private async answer({ topic, subject }: Question): Promise<unknown> {
    if (topic === 'trace') return traceReport(this.pipeline.engine, String(subject));
    if (topic === 'stats') return this.observer.stats();
    if (topic === 'exporters') return this.pipeline.exporters.map(({ status }) => status.report());
    if (topic !== 'metrics') return null;
    return subject === 'health' ? healthMetrics(await this.ownMetrics()) : this.ownMetrics();
  }

  private async nodeMetrics() {
    return registryOf(await this.peering.cluster.inquiries.askWorkers<Metric[]>({ topic: 'metrics' }));
  }

  private async ownMetrics(): Promise<Metric[]> {
    const { engine, storage, exporters } = this.pipeline;
    const out = new Snapshot();
    addNodeMetrics(out, this.health, this.settings, this.reloader.isCurrent);
    addCoreMetrics(out, engine);
    addReceiverMetrics(out, this.context.tally);
    addClusterMetrics(out, this.peering.cluster);
    if (storage) addStorageMetrics(out, storage.volume);
    for (const exporter of exporters) addExporterMetrics(out, exporter);
    return [...out.metrics, ...(await this.runtimeMetrics())];
  }
}

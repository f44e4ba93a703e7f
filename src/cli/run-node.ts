import type { Log } from '../base/log.js';
import { VERSION } from '../base/version.js';
import { RANDOM_TOKEN } from '../config/embedded.js';
import { formatProblem } from '../config/problems.js';
import type { Settings, SettingsOptions } from '../config/settings.js';
import { type Addresses, Server } from '../server/server.js';
import { EMPTIED, Supervisor } from '../server/supervisor.js';
import { planWorkers, ROLE_VARIABLE, type WorkerRole } from '../server/worker-role.js';
import { lockFolder } from '../storage/lock.js';
import { honeycombLogSink } from '../telemetry/honeycomb-logger.js';
import { createLogger } from '../telemetry/logger.js';

/** A server, or a supervisor of several. */
interface Running {
  readonly addresses: Addresses;
  reload(): void;
  /** Resolves to the exit code. */
  stop(): Promise<number>;
}

/** One Ctrl-C arrives twice under `npm start`: from the terminal, and passed on by npm. */
const ECHO_MS = 500;

/** Serves until a signal says otherwise. */
export async function runNode(settings: Settings, options: SettingsOptions): Promise<void> {
  const { Logger, HoneycombLogger } = settings.config;
  const logSink = Logger.Type === 'honeycomb' ? honeycombLogSink(HoneycombLogger) : undefined;
  const log = createLogger(settings.config, logSink?.write);
  const role = process.send && process.env[ROLE_VARIABLE];
  const starting = role ? startWorker(settings, options, JSON.parse(role), log) : startNode(settings, options, log);

  // Signals that come during a long recovery wait for its end.
  for (const signal of ['SIGHUP', 'SIGUSR1']) process.on(signal, async () => (await starting).reload());
  let stoppingSince: number | undefined;
  const stop = async (signal: string) => {
    if (stoppingSince !== undefined) return !role && Date.now() - stoppingSince > ECHO_MS ? process.exit(2) : undefined;
    stoppingSince = Date.now();
    log.info({ signal }, 'deciding and delivering what is left');
    const code = await (await starting).stop();
    await logSink?.stop();
    process.stdout.write('', () => process.exit(code));
  };
  process.on('SIGTERM', stop).on('SIGINT', stop);

  const { addresses } = await starting;
  if (role) return void process.send?.(addresses);
  log.info({ version: VERSION, ...addresses }, 'listening');
  if (settings.isEmbedded) greet(addresses, settings);
}

async function startNode(settings: Settings, options: SettingsOptions, log: Log): Promise<Running> {
  for (const warning of settings.warnings) log.warn({ detail: formatProblem(warning) }, 'check the configuration');
  const { Path } = settings.config.Storage;
  if (Path) process.once('exit', await lockFolder(Path));
  const plan = planWorkers(settings.config);
  if (plan.indexes.length === 1) return startWorker(settings, options, plan, log);
  const supervisor = new Supervisor(plan, Path, log);
  return {
    addresses: await supervisor.start(),
    reload: () => supervisor.reload(),
    stop: async () => ((await supervisor.stop()) ? 0 : 1),
  };
}

async function startWorker(settings: Settings, options: SettingsOptions, role: WorkerRole, log: Log): Promise<Running> {
  const server = await Server.start(settings, options, role, log);
  const reload = () => void server.reloader.reload(true);
  process.on('message', reload);
  if (role.index >= role.count)
    void server
      .emptied()
      .then(() => server.stop())
      .then(() => process.exit(EMPTIED));
  return {
    addresses: server.addresses,
    reload,
    async stop() {
      const lost = await server.stop();
      if (lost > 0) log.error({ spans: lost }, 'stopped with spans undelivered');
      return lost > 0 ? 1 : 0;
    },
  };
}

function greet({ http, grpc }: Addresses, { config, provenance }: Settings): void {
  const [exporter] = config.Exporters ?? [];
  const rows = {
    'OTLP/HTTP': `http://${http}`,
    'OTLP/gRPC': grpc,
    'Live page': `http://${http}/ui`,
    Rules: provenance[1].id,
    'Kept traces':
      exporter.Type === 'console'
        ? 'printed below; set OTEL_EXPORTER_OTLP_ENDPOINT to send them on'
        : `sent to OTEL_EXPORTER_OTLP_${exporter.TracesEndpoint ? 'TRACES_' : ''}ENDPOINT`,
    // Only the one made up for this run: a token that the user chose is never shown.
    'Query token': config.Debugging.QueryAuthToken === RANDOM_TOKEN ? RANDOM_TOKEN : undefined,
  };
  console.log(`tailrace ${VERSION} is listening, with its built-in config.`);
  for (const [name, value] of Object.entries(rows)) if (value) console.log(`  ${`${name}:`.padEnd(13)}${value}`);
}

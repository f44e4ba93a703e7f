import { writeFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import type { Command } from 'commander';
import { stringify } from 'yaml';
import { VERSION } from '../base/version.js';
import { configSchema } from '../config/config-schema.js';
import { toWritten } from '../config/describe.js';
import { RANDOM_TOKEN } from '../config/embedded.js';
import { OVERRIDES } from '../config/overrides.js';
import { formatProblem } from '../config/problems.js';
import { rulesSchema } from '../config/rules-schema.js';
import { parseSettings, readSources, type Settings, type SettingsOptions } from '../config/settings.js';
import { reviewRules } from '../samplers/review.js';
import { Server } from '../server/server.js';
import { honeycombLogSink } from '../telemetry/honeycomb-logger.js';
import { createLogger } from '../telemetry/logger.js';
import { collect } from './options.js';

interface ServeFlags {
  config?: string[];
  rules_config?: string[];
  /** True for `--validate`, false for `--no-validate`. */
  validate?: boolean;
  writeConfig?: string;
  writeRules?: string;
  interfaceNames?: boolean;
  debug?: boolean;
}

export function defineServe(command: Command): void {
  command
    .option('-c, --config <file>', 'config file or URL; repeat to merge several', collect)
    .option('-r, --rules_config <file>', 'rules file or URL; repeat to merge several', collect)
    .option('-V, --validate', 'check the config and rules, then exit with 0 or 1')
    .option('--no-validate', 'only warn of unknown keys')
    .option('--write-config <file>', 'write the config in force, defaults and secrets included, then exit')
    .option('--write-rules <file>', 'write the rules in force, defaults included, then exit')
    .option('--interface-names', 'list the network interfaces, then exit')
    .option('-d, --debug', "no effect: Refinery's debug service is Go's profiler");
  const flags: Record<string, string[]> = {};
  command.optionsGroup('Settings (each also a variable; prefer that for secrets):');
  for (const { flag, variable, keys } of OVERRIDES) {
    command.option(`--${flag} <value>`, `${keys.join(', ')} [TAILRACE_${variable}]`, (value) => {
      flags[flag] = collect(value, flags[flag]);
    });
  }
  command.action(async (given: ServeFlags) => {
    if (given.interfaceNames) return console.log(Object.keys(networkInterfaces()).join('\n'));
    const options: SettingsOptions = {
      configLocations: given.config,
      rulesLocations: given.rules_config,
      flags,
      environment: process.env,
      lenient: given.validate === false,
      review: reviewRules,
    };
    const settings = parseSettings(await readSources(options), options);
    if (given.validate || given.writeConfig || given.writeRules) report(settings, given);
    else await serve(settings, options, given);
  });
}

function report(
  { config, rules, warnings, provenance }: Settings,
  { validate, writeConfig, writeRules }: ServeFlags,
): void {
  for (const warning of warnings) (validate ? console.log : console.error)(`warning: ${formatProblem(warning)}`);
  if (writeConfig) writeFileSync(writeConfig, stringify(toWritten(configSchema, config)), { mode: 0o600 });
  if (writeRules) writeFileSync(writeRules, stringify(toWritten(rulesSchema, rules)));
  if (validate) console.log(`Valid: ${provenance.map(({ id }) => id).join(' and ')}`);
}

async function serve(settings: Settings, options: SettingsOptions, { debug }: ServeFlags): Promise<void> {
  const { Logger, HoneycombLogger } = settings.config;
  const logSink = Logger.Type === 'honeycomb' ? honeycombLogSink(HoneycombLogger) : undefined;
  const log = createLogger(settings.config, logSink?.write);
  for (const warning of settings.warnings) log.warn({ detail: formatProblem(warning) }, 'check the configuration');
  if (debug) log.warn({}, '--debug has no effect here: use node --inspect or --cpu-prof');
  const server = await Server.start(settings, options, log);
  for (const signal of ['SIGHUP', 'SIGUSR1']) process.on(signal, () => server.reloader.reload(true));
  onStopSignal(async (signal) => {
    log.info({ signal }, 'deciding and delivering what is left');
    const lost = await server.stop();
    if (lost > 0) log.error({ spans: lost }, 'stopped with spans undelivered');
    await logSink?.stop();
    return lost > 0 ? 1 : 0;
  });
  const { http, grpc, metrics } = server.listeners;
  log.info({ version: VERSION, http: http?.address, grpc: grpc?.address, metrics: metrics?.address }, 'listening');
  if (settings.isEmbedded) greet(server, settings);
}

function greet({ listeners }: Server, { config, provenance }: Settings): void {
  const [exporter] = config.Exporters ?? [];
  const rows = {
    'OTLP/HTTP': `http://${listeners.http?.address}`,
    'OTLP/gRPC': listeners.grpc?.address,
    Rules: provenance[1].id,
    'Kept traces':
      exporter.Type === 'console'
        ? 'printed below; set OTEL_EXPORTER_OTLP_ENDPOINT to send them on'
        : 'sent to OTEL_EXPORTER_OTLP_ENDPOINT',
    // Only the one made up for this run: a token that the user chose is never shown.
    'Query token': config.Debugging.QueryAuthToken === RANDOM_TOKEN ? RANDOM_TOKEN : undefined,
  };
  console.log(`tailrace ${VERSION} is listening, with its built-in config.`);
  for (const [name, value] of Object.entries(rows)) if (value) console.log(`  ${`${name}:`.padEnd(13)}${value}`);
}

/** One Ctrl-C arrives twice under `npm start`: from the terminal, and passed on by npm. */
const ECHO_MS = 500;

/** Exits with the code that `stop` resolves to, or at once on a second signal. */
function onStopSignal(stop: (signal: string) => Promise<number>): void {
  let firstAt: number | undefined;
  const onSignal = async (signal: string) => {
    if (firstAt !== undefined) return Date.now() - firstAt > ECHO_MS ? process.exit(2) : undefined;
    firstAt = Date.now();
    const code = await stop(signal);
    process.stdout.write('', () => process.exit(code));
  };
  process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
}

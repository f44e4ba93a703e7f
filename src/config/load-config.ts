import { readHeaderFile } from '../base/header-file.js';
import { messageOf } from '../base/log.js';
import { type Config, configSchema, NO_EFFECT } from './config-schema.js';
import { isTree, parseSource } from './document.js';
import { ENDPOINT_KEYS, signalsOf } from './exporter-schema.js';
import { joinHostPort, parseGrpcTarget } from './grpc-target.js';
import { Layers, valueAt } from './layers.js';
import { type Environment, type Flags, overrideFiles } from './overrides.js';
import type { Path, Problem } from './problems.js';
import type { Source } from './source.js';

/** Refinery refuses to start with these. Here they only warn, since they can change nothing. */
const REMOVED_KEYS = [
  'LegacyMetrics',
  'BufferSizes',
  'Collection.CacheCapacity',
  'Collection.DisableRedistribution',
  'Collection.RedistributionDelay',
  'Collection.TraceLocalityMode',
  'Collection.MaxDropDecisionBatchSize',
  'Collection.MaxKeptDecisionBatchSize',
  'Collection.DropDecisionSendInterval',
  'Collection.KeptDecisionSendInterval',
  'RedisPeerManagement.Prefix',
  'RedisPeerManagement.Database',
  'RedisPeerManagement.Strategy',
  'Specialized.Collector',
  'Specialized.CacheOverrunStrategy',
  'SampleCache.Type',
  'StressRelief.MinimumStartupDuration',
].map((key) => key.split('.'));

const VERSION_1_KEYS = [
  'ListenAddr',
  'PeerListenAddr',
  'HoneycombAPI',
  'APIKeys',
  'SendDelay',
  'InMemCollector',
  'LoggingLevel',
];
export const VERSION_1_MEND =
  "is of version 1, which is not supported: upgrade it with the `convert` tool of Refinery's releases";

export interface ConfigOptions {
  readonly flags?: Flags;
  readonly environment?: Environment;
  /** `--no-validate`: unknown keys only warn. */
  readonly lenient?: boolean;
  /** Also reads credential files, as a start and `--validate` do. A reload or a simulation must not fail for want of one. */
  readonly checksFiles?: boolean;
}

export function loadConfig(
  sources: readonly Source[],
  options: ConfigOptions = {},
): { config: Config; warnings: Problem[] } {
  const { flags = {}, environment = {}, lenient = false } = options;
  const layers = new Layers(
    [...sources.map(parseSource), ...overrideFiles(flags, environment)],
    Number.POSITIVE_INFINITY,
  );
  const { tree } = layers;
  const version = valueAt(tree, ['General', 'ConfigurationVersion']);
  if (String(version) === '1' || (version === undefined && VERSION_1_KEYS.some((key) => key in tree))) {
    throw layers.error({ path: [], message: VERSION_1_MEND });
  }
  for (const path of REMOVED_KEYS) {
    const parent = valueAt(tree, path.slice(0, -1));
    if (!isTree(parent) || !(path[path.length - 1] in parent)) continue;
    layers.warn({ path, message: 'was removed by Refinery 3.0 and has no effect: delete it' });
    delete parent[path[path.length - 1]];
  }
  expandVariables(tree, [], environment, layers);
  const config = layers.parse(configSchema, lenient);
  // The container image sets this, so that a config written for Refinery gets the journal too. An empty path declines it.
  if (valueAt(tree, ['Storage', 'Path']) === undefined)
    config.Storage.Path = environment.TAILRACE_DEFAULT_STORAGE_PATH || undefined;
  if (config.PeerManagement.Type === 'dns' && config.PeerManagement.Peers.length === 0) {
    throw layers.error({
      path: ['PeerManagement', 'Peers'],
      message: 'is needed for dns: list the name of the headless service',
    });
  }
  refuseLoops(config, layers);
  if (options.checksFiles) refuseBadHeaderFiles(config, layers);
  warnOfUnsentTraces(config, layers);
  warnOfIdleKeys(config, layers);
  warnOfTinySizes(config, layers);
  return { config, warnings: layers.warnings };
}

function expandVariables(node: object, path: Path, environment: Environment, layers: Layers): void {
  for (const [key, value] of Object.entries(node)) {
    const here = [...path, Array.isArray(node) ? Number(key) : key];
    if (typeof value === 'object' && value !== null) expandVariables(value, here, environment, layers);
    if (typeof value !== 'string') continue;
    const expanded = value.replace(/\$\{(\w+)\}/g, (literal, name: string) => {
      if (!environment[name])
        layers.warn({ path: here, message: `uses ${literal}, which is not set and so stays as written` });
      return environment[name] || literal;
    });
    Reflect.set(node, key, expanded);
  }
}

/** A shell often has OTEL_EXPORTER_OTLP_ENDPOINT pointing here, and every kept span would come back for ever. */
function refuseLoops({ Exporters = [], Network, GRPCServerParameters }: Config, layers: Layers): void {
  const local = (address: string) => address.replace(/^(localhost|0\.0\.0\.0|\[::1?\]|):/, '127.0.0.1:');
  const own = [Network.ListenAddr, GRPCServerParameters.Enabled ? GRPCServerParameters.ListenAddr : undefined].flatMap(
    (address) => (address ? [local(address)] : []),
  );
  for (const [position, exporter] of Exporters.entries()) {
    for (const key of ['Endpoint', ...Object.values(ENDPOINT_KEYS)] as const) {
      const endpoint = exporter[key];
      const target = endpoint ? parseGrpcTarget(endpoint) : undefined;
      if (
        !target ||
        target.scheme === 'unix' ||
        !target.addresses.some((each) => own.includes(local(joinHostPort(each))))
      )
        continue;
      throw layers.error({
        path: ['Exporters', position, key],
        message: "is tailrace's own address, so spans would go round for ever: point it at the backend",
      });
    }
  }
}

function refuseBadHeaderFiles({ Exporters = [] }: Config, layers: Layers): void {
  const remarks = Exporters.flatMap(({ HeaderFiles = {} }, position) =>
    Object.entries(HeaderFiles).flatMap(([name, file]) => {
      try {
        readHeaderFile(file);
        return [];
      } catch (error) {
        return [{ path: ['Exporters', position, 'HeaderFiles', name], message: messageOf(error) }];
      }
    }),
  );
  if (remarks.length > 0) throw layers.error(...remarks);
}

function warnOfUnsentTraces({ Exporters }: Config, layers: Layers): void {
  if (!Exporters || Exporters.some((exporter) => signalsOf(exporter).includes('traces'))) return;
  layers.warn({
    path: ['Exporters'],
    message:
      'has none that takes traces, so kept spans go nowhere: add traces to the Signals of one, or give it a TracesEndpoint',
  });
}

function warnOfIdleKeys(config: Config, layers: Layers): void {
  for (const [name, schema] of Object.entries(configSchema.shape)) {
    const inner = schema.unwrap().out;
    for (const [key, { description }] of Object.entries('shape' in inner ? inner.shape : {})) {
      if (!description?.startsWith(NO_EFFECT) || valueAt(config, [name, key]) === undefined) continue;
      layers.warn({ path: [name, key], message: `has no effect here: ${description.slice(NO_EFFECT.length)}` });
    }
  }
  if (config.Collection.AvailableMemory && config.Collection.MaxAlloc) {
    layers.warn({
      path: ['Collection', 'MaxAlloc'],
      message: 'has no effect beside AvailableMemory: keep one of the two',
    });
  }
}

/** A node with so little room would refuse every request. Most likely megabytes were meant. */
function warnOfTinySizes(config: Config, layers: Layers): void {
  for (const key of ['Collection.AvailableMemory', 'Collection.MaxAlloc', 'Storage.MaxSize']) {
    const bytes = Number(valueAt(config, key.split('.')));
    if (bytes > 0 && bytes < 100_000)
      layers.warn({ path: key.split('.'), message: `is only ${bytes} bytes: give it a unit, as in ${bytes}MiB` });
  }
}

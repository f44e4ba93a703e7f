import type { ParsedFile, Tree } from './document.js';

/** A setting that a flag or a variable can give. The variable is named without its `TAILRACE_` or `REFINERY_`. */
export interface Override {
  readonly flag: string;
  readonly variable: string;
  readonly keys: readonly string[];
  readonly shape?: 'list' | 'map';
}

// biome-ignore format: a table
export const OVERRIDES: readonly Override[] = [
  { flag: 'http-listen-address', variable: 'HTTP_LISTEN_ADDRESS', keys: ['Network.ListenAddr'] },
  { flag: 'peer-listen-address', variable: 'PEER_LISTEN_ADDRESS', keys: ['Network.PeerListenAddr'] },
  { flag: 'grpc-listen-address', variable: 'GRPC_LISTEN_ADDRESS', keys: ['GRPCServerParameters.ListenAddr'] },
  { flag: 'available-memory', variable: 'AVAILABLE_MEMORY', keys: ['Collection.AvailableMemory'] },
  { flag: 'storage-path', variable: 'STORAGE_PATH', keys: ['Storage.Path'] },
  { flag: 'query-auth-token', variable: 'QUERY_AUTH_TOKEN', keys: ['Debugging.QueryAuthToken'] },
  { flag: 'send-key', variable: 'SEND_KEY', keys: ['AccessKeys.SendKey'] },
  { flag: 'honeycomb-api', variable: 'HONEYCOMB_API', keys: ['Network.HoneycombAPI'] },
  { flag: 'redis-host', variable: 'REDIS_HOST', keys: ['RedisPeerManagement.Host'] },
  { flag: 'redis-cluster-hosts', variable: 'REDIS_CLUSTER_HOSTS', keys: ['RedisPeerManagement.ClusterHosts'], shape: 'list' },
  { flag: 'redis-username', variable: 'REDIS_USERNAME', keys: ['RedisPeerManagement.Username'] },
  { flag: 'redis-password', variable: 'REDIS_PASSWORD', keys: ['RedisPeerManagement.Password'] },
  { flag: 'redis-auth-code', variable: 'REDIS_AUTH_CODE', keys: ['RedisPeerManagement.AuthCode'] },
  { flag: 'telemetry-endpoint', variable: 'TELEMETRY_ENDPOINT', keys: ['HoneycombLogger.APIHost', 'OTelMetrics.APIHost', 'OTelTracing.APIHost'] },
  // Before the three keys that outrank it.
  { flag: 'honeycomb-api-key', variable: 'HONEYCOMB_API_KEY', keys: ['HoneycombLogger.APIKey', 'OTelMetrics.APIKey', 'OTelTracing.APIKey'] },
  { flag: 'logger-api-key', variable: 'HONEYCOMB_LOGGER_API_KEY', keys: ['HoneycombLogger.APIKey'] },
  { flag: 'otel-metrics-api-key', variable: 'OTEL_METRICS_API_KEY', keys: ['OTelMetrics.APIKey'] },
  { flag: 'otel-traces-api-key', variable: 'OTEL_TRACES_API_KEY', keys: ['OTelTracing.APIKey'] },
  { flag: 'logger-additional-attributes', variable: 'HONEYCOMB_LOGGER_ADDITIONAL_ATTRIBUTES', keys: ['HoneycombLogger.AdditionalAttributes'], shape: 'map' },
  { flag: 'otel-metrics-additional-attributes', variable: 'OTEL_METRICS_ADDITIONAL_ATTRIBUTES', keys: ['OTelMetrics.AdditionalAttributes'], shape: 'map' },
  { flag: 'opamp-server-url', variable: 'OPAMP_ENDPOINT', keys: ['OpAMP.Endpoint'] },
];

export type Environment = Readonly<Record<string, string | undefined>>;
/** The values given for each flag, by its name. */
export type Flags = Readonly<Record<string, readonly string[] | undefined>>;

export function variableOf(environment: Environment, name: string): { name: string; value: string } | undefined {
  const found = [`TAILRACE_${name}`, `REFINERY_${name}`].find((full) => environment[full]);
  return found ? { name: found, value: environment[found] as string } : undefined;
}

/** Each flag and variable that is set, as a file of its own, so that an error can name it. A flag outranks its variable. */
export function overrideFiles(flags: Flags, environment: Environment): ParsedFile[] {
  return OVERRIDES.flatMap(({ flag, variable, keys, shape }) => {
    const values = flags[flag];
    const given = values?.length
      ? { name: `--${flag}`, value: shape ? values.join() : (values.at(-1) as string) }
      : variableOf(environment, variable);
    if (!given) return [];
    const members = given.value.split(',').map((member) => member.trim());
    const pairs = members.map((member) => member.split(/[:=](.*)/s).slice(0, 2));
    const value = shape === 'list' ? members : shape === 'map' ? Object.fromEntries(pairs) : given.value.trim();
    const tree: Tree = Object.fromEntries(
      keys.map((key) => key.split('.')).map(([group, name]) => [group, { [name]: value }]),
    );
    const locate: ParsedFile['locate'] = (path) => ({
      line: undefined,
      depth: keys.includes(path.slice(0, 2).join('.')) ? path.length : -1,
    });
    return [{ name: given.name, tree, locate }];
  });
}

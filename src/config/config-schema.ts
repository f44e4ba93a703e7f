import type { z } from 'zod';
import { DEFAULT_ID_NAMES } from '../formats/scanner.js';
import { exporterSchema, headerName, headers } from './exporter-schema.js';
import {
  address,
  boolean,
  choice,
  duration,
  group,
  integer,
  list,
  map,
  matching,
  number,
  optional,
  peerAddress,
  section,
  setting,
  size,
  text,
  url,
} from './values.js';

const HONEYCOMB = 'https://api.honeycomb.io';
const OFF = { zeroIsOff: true };

/** The keys that Refinery has and tailrace has no use for carry this before their reason. Setting one earns a warning. */
export const NO_EFFECT = 'No effect: ';
const ignored = <T extends z.ZodType>(type: T, reason: string) => optional(type, NO_EFFECT + reason);

const serverTls = section({
  CertFile: text.describe('The certificate, with its chain.'),
  KeyFile: text.describe('Its key.'),
  CAFile: optional(text, 'Requires clients to present a certificate signed by one of these.'),
});

const redisTls = section({
  CAFile: optional(text, "Trusts these certificates instead of the system's."),
  CertFile: optional(text, 'A client certificate, for mutual TLS.'),
  KeyFile: optional(text, "That certificate's key."),
  ServerName: optional(text, "The name that the server's certificate must have, if not its host."),
}).refine(({ CertFile, KeyFile }) => !CertFile === !KeyFile, 'needs both CertFile and KeyFile, or neither');

function honeycombDestination(dataset: string) {
  return {
    APIHost: setting(url, HONEYCOMB, 'Where to send.'),
    APIKey: optional(text, 'Sent as `x-honeycomb-team`.'),
    Dataset: setting(text, dataset, 'Sent as `x-honeycomb-dataset`.'),
  };
}

export const configSchema = section({
  General: group('The file itself, and how a trace finds its rules.', {
    ConfigurationVersion: setting(integer(), 2, 'Must be 2.'),
    MinRefineryVersion: ignored(text, "tailrace's versions are not Refinery's."),
    DatasetPrefix: optional(
      matching(/^[\w.-]+$/, 'letters and digits'),
      'With a classic key, the target is `<prefix>.<dataset>`.',
    ),
    TargetField: optional(
      text,
      'Picks the target where no Honeycomb key does. Read from the root, else the first span.',
    ),
    ConfigReloadInterval: setting(
      duration,
      '15s',
      'How often the config and rules are read again. `0s` turns it off.',
      OFF,
    ),
  }),
  Network: group('The HTTP listener.', {
    ListenAddr: setting(
      address,
      '0.0.0.0:8080',
      'Serves OTLP/HTTP, Honeycomb events, `/query`, health checks and `/metrics`.',
    ),
    PeerListenAddr: setting(address, '0.0.0.0:8081', 'Where peers reach this node. Not opened on a single node.'),
    HTTPIdleTimeout: setting(duration, '2m', 'Closes a connection that has been idle this long.'),
    HoneycombAPI: setting(url, HONEYCOMB, "Honeycomb's API, unless its exporter names an endpoint."),
    AdditionalHeaders: setting(headers, {}, 'Sent with every request to Honeycomb.'),
    ForwardHeaders: setting(list(headerName), [], 'Request headers that each span keeps, and leaves under.'),
    AllowedOrigins: setting(
      list(text),
      ['*'],
      'Browser origins that may send. `*` matches any text, as in `https://*.example.com`.',
    ),
    MaxRequestSize: setting(size, '64MiB', 'The largest HTTP body, before and after inflating.'),
    RequestTimeout: setting(duration, '30s', 'How long a sender may take over one request.'),
    TLS: optional(serverTls, 'Serves HTTPS. The files are read again when they change.'),
  }),
  GRPCServerParameters: group('The gRPC listener. It is opened only if it has an address.', {
    Enabled: setting(boolean, true, 'False keeps it closed.'),
    ListenAddr: optional(address, 'Serves OTLP/gRPC and the health service.'),
    MaxConnectionIdle: setting(duration, '1m', 'Closes a connection that has had no call for this long.'),
    MaxConnectionAge: setting(
      duration,
      '3m',
      'Asks clients to reconnect after this long, give or take 10%, so that load spreads.',
    ),
    MaxConnectionAgeGrace: setting(duration, '1m', 'How long their calls may then take to finish.'),
    KeepAlive: setting(duration, '1m', 'How often to ping a client.'),
    KeepAliveTimeout: setting(duration, '20s', 'How long to wait for its answer.'),
    MaxRecvMsgSize: setting(size, '15MB', 'The largest message, before and after inflating.'),
    MaxSendMsgSize: ignored(size, 'replies are a few bytes long.'),
    TLS: optional(serverTls, 'Serves TLS. The files are read again when they change.'),
  }),
  Exporters: optional(
    list(exporterSchema)
      .min(1, 'needs at least one exporter')
      .superRefine((exporters, context) => {
        for (const [position, { Name }] of exporters.entries()) {
          if (exporters.findIndex((other) => other.Name === Name) === position) continue;
          context.addIssue({
            code: 'custom',
            path: [position, 'Name'],
            message: `is "${Name}" for two exporters: give each its own`,
          });
        }
      }),
    'Where traces go. Without this list they go to Honeycomb, as in Refinery.',
  ),
  Storage: group(
    'A journal on disk, so that a crash or a long outage loses nothing. Without a path, all is in memory.',
    {
      Path: optional(text, 'A folder that only this node uses.'),
      MaxSize: setting(size, '10GiB', 'The most that it may hold. Requests are refused at 85% of this.'),
      Sync: setting(
        choice('interval', 'always'),
        'interval',
        '`interval` flushes each second. `always` flushes before each acknowledgement, and so survives a power loss.',
      ),
    },
  ),
  Traces: group('How long a trace waits, and how it is batched.', {
    SendDelay: setting(duration, '2s', 'How long a trace waits after its root arrives.'),
    TraceTimeout: setting(duration, '60s', 'How long it waits at most, from its first span.'),
    SpanLimit: setting(integer(), 32_000, 'A trace with more items than this is decided at once.'),
    MaxTraceSize: setting(size, '64MiB', 'So is a trace with more bytes than this.'),
    SendTicker: setting(duration, '100ms', 'How often due traces are decided.'),
    MaxExpiredTraces: setting(integer(), 3000, 'The most traces decided on one tick, unless memory is short.'),
    BatchTimeout: setting(duration, '100ms', 'How long an exporter waits for a batch to fill.'),
    MaxBatchSize: setting(integer(), 500, 'Spans in one request to a backend.'),
  }),
  Collection: group(
    "Memory and shutdown. With no limit set, it is `MaxMemoryPercentage` of the container's or machine's memory, less the runtime's own.",
    {
      AvailableMemory: optional(size, 'The memory that the process may assume.'),
      MaxMemoryPercentage: setting(integer(10, 100), 75, 'The share of it that is the limit.'),
      MaxAlloc: optional(size, 'The limit itself. `AvailableMemory` outranks it.'),
      ShutdownDelay: setting(duration, '15s', 'How long a shutdown may take to deliver what is left.'),
      HealthCheckTimeout: setting(duration, '15s', '`/alive` fails if the decision loop has not run for this long.'),
      WorkerCount: optional(
        integer(0, 256),
        "Processes that share the traces, goals and limits of this node. Unset, there is one for each whole core of the container's CPU limit, up to 8, with at least 512 MiB for each. Without a limit there is one.",
      ),
      IncomingQueueSize: ignored(integer(), 'spans go straight into the buffer, which is limited in bytes.'),
      PeerQueueSize: ignored(integer(), 'spans from peers go straight into the buffer, which is limited in bytes.'),
    },
  ),
  SampleCache: group(
    'Remembered verdicts, which late spans follow. Together they take at most a quarter of the memory limit.',
    {
      KeptSize: setting(integer(), 100_000, 'Kept traces to remember.'),
      DroppedSize: setting(integer(), 1_000_000, 'Dropped traces to remember.'),
      SizeCheckInterval: ignored(duration, 'verdicts are kept exactly, not in filters that fill up.'),
    },
  ),
  StressRelief: group('Under stress, new traces skip the wait and the rules and are sampled at a flat rate.', {
    Mode: setting(
      choice('never', 'monitor', 'always'),
      'never',
      '`monitor` follows the stress level, which comes from memory and event-loop delay.',
    ),
    ActivationLevel: setting(integer(0, 100), 90, 'The level at which relief starts.'),
    DeactivationLevel: setting(integer(0, 100), 75, 'The level below which it ends.'),
    MinimumActivationDuration: setting(duration, '10s', 'How long the level must stay below that.'),
    SamplingRate: setting(integer(), 100, 'Keep one trace in this many.'),
  }),
  AccessKeys: group('Which keys may send, and under which key their data leaves.', {
    ReceiveKeys: setting(list(text), [], 'The listed keys.'),
    ReceiveKeyIDs: setting(list(text), [], 'Keys listed by the id that Honeycomb gives them.'),
    AcceptOnlyListedKeys: setting(boolean, false, 'Refuses all but listed keys and `SendKey`.'),
    SendKey: optional(matching(/^[\x21-\x7e]+$/, 'a key: ASCII without spaces'), 'The key that replaces others.'),
    SendKeyMode: setting(
      choice('none', 'all', 'nonblank', 'listedonly', 'unlisted', 'missingonly'),
      'none',
      'Which keys it replaces.',
    ),
  }),
  RefineryTelemetry: group('Fields added to the spans that leave.', {
    AddRuleReasonToTrace: setting(boolean, false, 'Adds `meta.refinery.reason`, `.send_reason` and `.sample_key`.'),
    AddSpanCountToRoot: setting(boolean, true, 'Adds `meta.span_count`, counting all items, to roots.'),
    AddCountsToRoot: setting(
      boolean,
      false,
      'Adds counts of spans, span events, links and all items to roots instead.',
    ),
    AddHostMetadataToTrace: setting(boolean, true, 'Adds `meta.refinery.local_hostname`.'),
  }),
  Specialized: group('Seldom needed.', {
    AdditionalAttributes: setting(map(text), {}, 'Set on every sampled span, over any of the same name.'),
    EnvironmentCacheTTL: setting(duration, '1h', "How long a key's environment is remembered."),
    CompressPeerCommunication: ignored(
      boolean,
      'spans go to peers as they came, since compressing costs more CPU than all the rest.',
    ),
  }),
  IDFields: group('Where a Honeycomb event has its ids. OTLP has fields of its own for them.', {
    TraceNames: setting(
      list(text),
      DEFAULT_ID_NAMES.TraceNames,
      'The first of these that an event has is its trace id.',
    ),
    ParentNames: setting(list(text), DEFAULT_ID_NAMES.ParentNames, 'An event with none of these is a root.'),
  }),
  Debugging: group('Looking inside.', {
    QueryAuthToken: optional(
      text,
      'Opens `/query/*` to requests that carry it as `X-Honeycomb-Refinery-Query` or as a bearer token.',
    ),
    DryRun: setting(
      boolean,
      false,
      'Sends everything with weights untouched, and adds what the verdict would have been.',
    ),
    AdditionalErrorFields: setting(list(text), ['trace.span_id'], 'Fields to log of an event that Honeycomb refuses.'),
    DebugServiceAddr: ignored(address, "it serves Go's profiler. Use `node --inspect` or `--cpu-prof`."),
  }),
  Logger: group('Logs.', {
    Type: setting(choice('stdout', 'honeycomb', 'none'), 'stdout', 'Where they go.'),
    Level: setting(choice('debug', 'info', 'warn', 'error', 'panic'), 'warn', 'The least that is logged.'),
  }),
  StdoutLogger: group('For `Logger.Type: stdout`.', {
    Structured: setting(boolean, false, 'JSON lines instead of `key=value` text.'),
    SamplerEnabled: setting(boolean, false, 'Thins a message that repeats.'),
    SamplerThroughput: setting(number(0), 10, 'Lines a second that each message may then have.'),
  }),
  HoneycombLogger: group('For `Logger.Type: honeycomb`.', {
    ...honeycombDestination('Refinery Logs'),
    SamplerEnabled: setting(boolean, true, 'Thins a message that repeats.'),
    SamplerThroughput: setting(number(0), 10, 'Lines a second that each message may then have.'),
    AdditionalAttributes: setting(map(text), {}, 'Set on every line.'),
  }),
  PrometheusMetrics: group('`/metrics` is on the main listener unless this gives it its own.', {
    Enabled: setting(boolean, false, 'Moves it.'),
    ListenAddr: setting(address, 'localhost:2112', 'To here.'),
  }),
  OTelMetrics: group('Pushes the same metrics by OTLP/HTTP.', {
    Enabled: setting(boolean, false, 'Turns it on.'),
    ...honeycombDestination('Refinery Metrics'),
    ReportingInterval: setting(duration, '30s', 'How often.'),
    Compression: setting(choice('gzip', 'none'), 'gzip', 'Of each request.'),
    AdditionalAttributes: setting(map(text), {}, 'Set on the resource.'),
  }),
  OTelTracing: group('Traces the decision loop, by OTLP/HTTP.', {
    Enabled: setting(boolean, false, 'Turns it on.'),
    ...honeycombDestination('Refinery Traces'),
    SampleRate: setting(integer(), 100, 'Traces one slice of the loop in this many.'),
    Insecure: setting(boolean, false, 'Uses plain HTTP whatever `APIHost` says.'),
  }),
  PeerManagement: group('How the nodes of a cluster find each other.', {
    Type: setting(choice('file', 'dns', 'redis'), 'file', 'Who says what the members are.'),
    Peers: setting(
      list(peerAddress),
      [],
      'For `file`, the peer address of each node. For `dns`, a name that resolves to them all.',
    ),
    Secret: optional(
      matching(/^[\x21-\x7e]+$/, 'ASCII without spaces'),
      'Guards the peer port. All nodes must have the same.',
    ),
    TLS: optional(
      serverTls.extend({ ServerName: optional(text, "The name in the peers' certificates, if not their address.") }),
      'Encrypts the peer port. With a `CAFile` it is mutual, and guards the port too.',
    ),
    Identifier: optional(text, 'The host name or address at which peers reach this node.'),
    IdentifierInterfaceName: optional(text, 'Takes that address from this network interface.'),
    UseIPV6Identifier: setting(boolean, false, 'Takes its IPv6 address.'),
  }),
  RedisPeerManagement: group('For `PeerManagement.Type: redis`.', {
    Host: setting(address, 'localhost:6379', 'The Redis server.'),
    ClusterHosts: setting(list(address), [], 'Nodes of a Redis Cluster, instead of `Host`.'),
    Username: optional(text, 'For Redis ACLs.'),
    Password: optional(text, 'Its password.'),
    AuthCode: optional(text, 'Used as the password if there is none.'),
    ClusterName: optional(
      matching(/^[\w.-]+$/, 'letters and digits'),
      'Keeps apart the clusters that share one Redis.',
    ),
    UseTLS: setting(boolean, false, 'Connects by TLS.'),
    UseTLSInsecure: setting(boolean, false, 'Accepts any certificate.'),
    TLS: optional(redisTls, 'Connects by TLS, whatever `UseTLS` says. The files are read again when they change.'),
    Timeout: setting(duration, '5s', 'For connecting, and for each command.'),
  }),
  OpAMP: group('Remote management is not supported.', {
    Enabled: setting(
      boolean.refine(
        (enabled) => !enabled,
        'asks for OpAMP, which is not supported: set it to false, and serve the config and rules from a file or URL, which are reloaded when they change',
      ),
      false,
      'Must be false.',
    ),
    Endpoint: ignored(text, 'OpAMP is not supported.'),
    RecordUsage: ignored(boolean, 'OpAMP is not supported.'),
  }),
});

export type Config = z.output<typeof configSchema>;
export type ServerTls = z.output<typeof serverTls>;

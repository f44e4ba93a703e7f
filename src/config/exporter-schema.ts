import type { z } from 'zod';
import type { Signal } from '../formats/record.js';
import { parseGrpcTarget } from './grpc-target.js';
import {
  boolean,
  choice,
  duration,
  integer,
  isHttpUrl,
  list,
  map,
  matching,
  optional,
  section,
  setting,
  size,
  text,
} from './values.js';

/** These describe one connection or body. The clients refuse to send them, so a batch that had one would never leave. */
const OWN_HEADERS =
  /^(content-(type|length|encoding)|transfer-encoding|(proxy-)?connection|keep-alive|upgrade|expect|te|http2-settings)$/i;

/** Narrower than HTTP's rule, since gRPC must be able to send it too. */
export const headerName = matching(
  /^[\w.-]+$/,
  "a header's name: letters, digits, hyphens, dots and underscores",
).refine((name) => !OWN_HEADERS.test(name), 'is set by tailrace: remove it');

export const headers = map(text).superRefine((given, context) => {
  for (const [name, value] of Object.entries(given)) {
    const isSendable = /^[\x20-\x7e]*$/.test(value.trim());
    const message =
      headerName.safeParse(name).error?.issues[0].message ??
      (!isSendable && 'must be one line of ASCII text, without tabs');
    if (message) context.addIssue({ code: 'custom', path: [name], message });
  }
});

export const SIGNALS = ['traces', 'logs', 'metrics'] as const satisfies readonly Signal[];
export const ENDPOINT_KEYS = { traces: 'TracesEndpoint', logs: 'LogsEndpoint', metrics: 'MetricsEndpoint' } as const;

/** The settings that say which signals an exporter takes, and where each goes. */
interface SignalSettings extends Partial<Record<'Endpoint' | (typeof ENDPOINT_KEYS)[Signal], string | undefined>> {
  readonly Signals?: readonly Signal[] | undefined;
}

export function signalsWithOwnEndpoint(exporter: SignalSettings): readonly Signal[] {
  return SIGNALS.filter((signal) => exporter[ENDPOINT_KEYS[signal]]);
}

/** The signals that an exporter takes: those that it lists, or else all that it has an address for. */
export function signalsOf(exporter: SignalSettings): readonly Signal[] {
  const { Signals, Endpoint } = exporter;
  if (Signals) return SIGNALS.filter((signal) => Signals.includes(signal));
  const addressed = signalsWithOwnEndpoint(exporter);
  return Endpoint || addressed.length === 0 ? SIGNALS : addressed;
}

const signalEndpoint = (signal: Signal) =>
  optional(
    text,
    `Where ${signal} go instead of \`Endpoint\`: for \`otlp-http\` a full URL, used as it stands; for \`otlp-grpc\` an address.`,
  );

const clientTls = section({
  CAFile: optional(text, "Trusts these certificates instead of the system's."),
  CertFile: optional(text, 'A client certificate, for mutual TLS.'),
  KeyFile: optional(text, "That certificate's key."),
  ServerName: optional(text, "The name that the server's certificate must have, if not the endpoint's host."),
  InsecureSkipVerify: setting(boolean, false, 'Accepts any certificate.'),
}).refine(({ CertFile, KeyFile }) => !CertFile === !KeyFile, 'needs both CertFile and KeyFile, or neither');

export const exporterSchema = section({
  Name: optional(
    matching(/^\w[\w. -]{0,63}$/, 'up to 64 letters, digits, dots, spaces, hyphens and underscores'),
    'Labels its metrics and logs, and names its spool. Defaults to the type.',
  ),
  Type: choice('otlp-http', 'otlp-grpc', 'honeycomb', 'file', 'console').describe(
    '`file` writes OTLP JSON Lines; `console` prints a line for each trace.',
  ),
  Endpoint: optional(
    text,
    'The base URL, as in `OTEL_EXPORTER_OTLP_ENDPOINT`. gRPC also takes `host:port`, and `dns:`, `passthrough:`, `unix:`, `ipv4:` and `ipv6:` targets. For `honeycomb` it defaults to `Network.HoneycombAPI`.',
  ),
  TracesEndpoint: signalEndpoint('traces'),
  LogsEndpoint: signalEndpoint('logs'),
  MetricsEndpoint: signalEndpoint('metrics'),
  Signals: optional(
    list(choice(...SIGNALS)).min(1, 'is empty, so nothing would be sent: list traces, logs or metrics, or remove it'),
    'Which of `traces`, `logs` and `metrics` it takes. Defaults to all three, or without `Endpoint` to those that have an endpoint of their own.',
  ),
  Path: optional(text, 'The file that a `file` exporter appends to.'),
  Headers: setting(headers, {}, 'Sent with every request. A forwarded header of the same name wins.'),
  HeaderFiles: optional(
    map(matching(/\S/, "the path of a file that holds the header's value")),
    'Like `Headers`, but each value is the path of a file that holds it. The files are read again when they change.',
  ),
  Compression: optional(
    choice('gzip', 'zstd', 'none'),
    'Defaults to `zstd` for `honeycomb`, else `gzip`. `otlp-grpc` cannot send `zstd`.',
  ),
  Send: setting(
    choice('kept', 'dropped', 'all'),
    'kept',
    '`dropped` and `all` are for an archive, and leave weights as they came.',
  ),
  Timeout: setting(duration, '30s', 'For one request.'),
  Concurrency: setting(integer(1, 1000), 8, 'Requests in flight.'),
  MaxBatchSize: optional(integer(1), 'Spans in one request. Defaults to `Traces.MaxBatchSize`.'),
  MaxBatchBytes: setting(size, '4MB', 'Bytes in one request, before compression. A single larger span is sent alone.'),
  QueueSize: optional(
    size,
    'How much may wait to be sent. By default the exporters share a third of the memory limit, or with `Storage` half of its `MaxSize`.',
  ),
  OnFull: setting(
    choice('block', 'drop-oldest'),
    'block',
    'When the queue is full: refuse new spans, or drop and count the oldest.',
  ),
  OnRefusal: setting(
    choice('hold', 'drop'),
    'hold',
    '`hold` keeps a refused batch and finds out why it was refused. `drop` gives it up, as the OTLP specification says.',
  ),
  TLS: optional(clientTls, 'For an `https` endpoint. The files are read again when they change.'),
})
  .superRefine(({ Type, Endpoint, Path, Compression, ...others }, context) => {
    const refuse = (key: string, message: string) => context.addIssue({ code: 'custom', path: [key], message });
    if (Type === 'file' && !Path) refuse('Path', 'is needed for a file exporter, such as kept.jsonl');
    if (Type === 'otlp-grpc' && Compression === 'zstd')
      refuse('Compression', 'cannot be zstd for otlp-grpc: use gzip or none');
    if (Type.startsWith('otlp') && !Endpoint && signalsWithOwnEndpoint(others).length === 0)
      refuse(
        'Endpoint',
        `is needed for an ${Type} exporter, such as http://backend:${Type === 'otlp-grpc' ? 4317 : 4318}`,
      );
    if (Endpoint && Type === 'otlp-grpc' && !parseGrpcTarget(Endpoint))
      refuse(
        'Endpoint',
        'must be a URL, host:port, or a target such as dns:///host:port or unix:///path, with a port below 65536',
      );
    if (Endpoint && Type !== 'otlp-grpc' && !isHttpUrl(Endpoint))
      refuse('Endpoint', 'must be a URL that starts with http:// or https://, with a port below 65536');
  })
  .superRefine(checkSignals)
  .superRefine(checkHeaderFiles)
  .transform((exporter) => ({ ...exporter, Name: exporter.Name ?? exporter.Type }));

export type ExporterConfig = z.output<typeof exporterSchema>;

function checkSignals(exporter: SignalSettings & { Type: string }, context: z.RefinementCtx): void {
  const refuse = (key: string, message: string) => context.addIssue({ code: 'custom', path: [key], message });
  const { Type, Endpoint, Signals } = exporter;
  const addressed = signalsWithOwnEndpoint(exporter);
  for (const signal of addressed) {
    const key = ENDPOINT_KEYS[signal];
    if (!Type.startsWith('otlp')) {
      refuse(
        key,
        `is only for otlp-http and otlp-grpc: remove it, or give ${signal} an exporter of one of those types`,
      );
    } else if (Signals && !Signals.includes(signal)) {
      refuse(
        key,
        `would never be used, since Signals does not list ${signal}: add ${signal} there, or remove this key`,
      );
    } else {
      // Checked as an Endpoint, so that the two always take the same forms.
      const [issue] = exporterSchema.safeParse({ Type, Endpoint: exporter[key] }).error?.issues ?? [];
      if (issue) refuse(key, issue.message);
    }
  }
  if (!Type.startsWith('otlp') || Endpoint || addressed.length === 0) return;
  for (const signal of signalsOf(exporter).filter((listed) => !addressed.includes(listed))) {
    refuse(
      'Signals',
      `lists ${signal}, which have no address: set ${ENDPOINT_KEYS[signal]} or Endpoint, or remove ${signal}`,
    );
  }
}

function checkHeaderFiles(
  { Type, Headers, HeaderFiles = {} }: { Type: string; Headers: object; HeaderFiles?: object | undefined },
  context: z.RefinementCtx,
): void {
  const refuse = (message: string, ...path: string[]) =>
    context.addIssue({ code: 'custom', path: ['HeaderFiles', ...path], message });
  const names = Object.keys(HeaderFiles);
  if (names.length > 0 && (Type === 'file' || Type === 'console'))
    refuse(`cannot be used by a ${Type} exporter, which sends no headers: remove it`);
  for (const name of names) {
    const isSame = (other: string) => other.toLowerCase() === name.toLowerCase();
    const [issue] = headerName.safeParse(name).error?.issues ?? [];
    if (issue) refuse(issue.message, name);
    else if (Object.keys(Headers).some(isSame)) refuse('is also in Headers: keep one of the two', name);
    else if (names.find(isSame) !== name) refuse('stands here twice, since letter case does not count: keep one', name);
  }
}

import type { z } from 'zod';
import { parseGrpcTarget } from './grpc-target.js';
import {
  boolean,
  choice,
  duration,
  integer,
  isHttpUrl,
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
  Path: optional(text, 'The file that a `file` exporter appends to.'),
  Headers: setting(headers, {}, 'Sent with every request. A forwarded header of the same name wins.'),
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
  TLS: optional(clientTls, 'For an `https` endpoint. The files are read again when they change.'),
})
  .superRefine(({ Type, Endpoint, Path, Compression }, context) => {
    const refuse = (key: string, message: string) => context.addIssue({ code: 'custom', path: [key], message });
    if (Type === 'file' && !Path) refuse('Path', 'is needed for a file exporter, such as kept.jsonl');
    if (Type === 'otlp-grpc' && Compression === 'zstd')
      refuse('Compression', 'cannot be zstd for otlp-grpc: use gzip or none');
    if (Type.startsWith('otlp') && !Endpoint)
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
  .transform((exporter) => ({ ...exporter, Name: exporter.Name ?? exporter.Type }));

export type ExporterConfig = z.output<typeof exporterSchema>;

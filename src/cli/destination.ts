import { type ExporterConfig, exporterSchema } from '../config/exporter-schema.js';
import { isHttpUrl } from '../config/values.js';

/** Where a command sends, as its flags say. */
export interface DestinationFlags {
  readonly type: string;
  readonly endpoint: string;
  readonly header?: readonly string[] | undefined;
  readonly apikey?: string | undefined;
  readonly dataset?: string | undefined;
  readonly compression?: string | undefined;
  readonly timeout?: string;
}

export function destinationOf({
  type,
  endpoint,
  header = [],
  apikey,
  dataset,
  compression,
  timeout,
}: DestinationFlags): ExporterConfig {
  const exporter = exporterSchema.safeParse({
    Type: type,
    Endpoint: type === 'otlp-grpc' || isHttpUrl(endpoint) ? endpoint : `http://${endpoint}`,
    Compression: compression,
    Timeout: timeout,
    Headers: {
      ...Object.fromEntries(header.map((pair) => pair.split(/=(.*)/s, 2))),
      ...(apikey && { 'x-honeycomb-team': apikey, ...(dataset && { 'x-honeycomb-dataset': dataset }) }),
    },
  });
  if (exporter.success) return exporter.data;
  throw new Error(
    `cannot send: ${exporter.error.issues.map(({ path, message }) => `${path.join('.')} ${message}`).join('; ')}`,
  );
}

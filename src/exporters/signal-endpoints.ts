import { ENDPOINT_KEYS, type ExporterConfig, signalsWithOwnEndpoint } from '../config/exporter-schema.js';
import type { Format } from '../formats/record.js';
import type { Transport } from './batch.js';

/** An exporter's settings for one of its endpoints. */
export type Destination = ExporterConfig & { readonly isExactUrl?: true };

/** Sends each signal to its own endpoint if it has one, and else to `Endpoint`. */
export async function withSignalEndpoints(
  exporter: ExporterConfig,
  open: (destination: Destination) => Promise<Transport>,
): Promise<Transport> {
  const signals = signalsWithOwnEndpoint(exporter);
  if (signals.length === 0) return open(exporter);
  const common = exporter.Endpoint ? await open(exporter) : undefined;
  const own = new Map<Format, Transport>();
  for (const signal of signals)
    own.set(signal, await open({ ...exporter, Endpoint: exporter[ENDPOINT_KEYS[signal]], isExactUrl: true }));
  return {
    async send(route, ...rest) {
      const transport = own.get(route.format) ?? common;
      if (!transport) return { kind: 'not-found', detail: `the exporter has no endpoint for ${route.format}` };
      return transport.send(route, ...rest);
    },
    async close() {
      await Promise.all([common, ...own.values()].map((transport) => transport?.close()));
    },
  };
}

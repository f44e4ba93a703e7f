import type { Config } from './config-schema.js';
import type { ExporterConfig } from './exporter-schema.js';
import { exporterSchema } from './exporter-schema.js';

/** The exporters in force. Without a list it is Honeycomb, as in Refinery. */
export function exportersOf(config: Config): ExporterConfig[] {
  const { HoneycombAPI, AdditionalHeaders } = config.Network;
  return (config.Exporters ?? [exporterSchema.parse({ Type: 'honeycomb' })]).map((exporter) =>
    exporter.Type === 'honeycomb'
      ? {
          ...exporter,
          Endpoint: exporter.Endpoint ?? HoneycombAPI,
          Headers: { ...AdditionalHeaders, ...exporter.Headers },
        }
      : exporter,
  );
}

/** What an idle process takes before it holds a span. */
const RUNTIME_BYTES = 128 * 2 ** 20;

export function memoryLimitOf({ Collection }: Config, machineBytes: number, processes = 1): number {
  const share = Collection.MaxMemoryPercentage / 100;
  if (Collection.AvailableMemory) return Math.floor(Collection.AvailableMemory * share);
  return (
    Collection.MaxAlloc || Math.floor(Math.max(machineBytes - processes * RUNTIME_BYTES, machineBytes / 4) * share)
  );
}

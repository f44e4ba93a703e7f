import type { Log } from '../base/log.js';
import type { Config } from '../config/config-schema.js';
import type { ExporterConfig } from '../config/exporter-schema.js';
import type { Encoder, EncoderOutput, Transport } from './batch.js';
import { consoleTransport } from './console.js';
import type { ExporterSettings } from './exporter.js';
import { fileTransport } from './file.js';
import { HttpClient } from './http-client.js';
import { OtlpEncoder } from './otlp-encoder.js';
import { otlpHttpTransport } from './otlp-http.js';

export async function createTransport(exporter: ExporterConfig, log: Log): Promise<Transport> {
  switch (exporter.Type) {
    case 'otlp-http':
      return otlpHttpTransport(new HttpClient(exporter, log), exporter.Compression ?? 'gzip');
    case 'otlp-grpc': {
      // Loaded on demand: the library costs memory and start-up time.
      const { OtlpGrpcTransport } = await import('./otlp-grpc.js');
      return new OtlpGrpcTransport(exporter, log);
    }
    case 'honeycomb':
      throw new Error('there is no honeycomb exporter yet: list Exporters in the config');
    case 'file':
      return fileTransport(exporter.Path as string);
    case 'console':
      return consoleTransport(process.stdout);
  }
}

export function createEncoder(_exporter: ExporterConfig, output: EncoderOutput): Encoder {
  return new OtlpEncoder(output);
}

export function exporterSettings(
  exporter: ExporterConfig,
  { Traces }: Config,
  defaultQueueBytes: number,
): ExporterSettings {
  const isLocal = exporter.Type === 'file' || exporter.Type === 'console';
  return {
    wants: exporter.Send,
    limits: { entries: exporter.MaxBatchSize ?? Traces.MaxBatchSize, bytes: exporter.MaxBatchBytes },
    batchTimeoutMs: Traces.BatchTimeout,
    concurrency: isLocal ? 1 : exporter.Concurrency,
    queueBytes: exporter.QueueSize || defaultQueueBytes,
    onFull: exporter.OnFull,
  };
}

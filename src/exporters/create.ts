import { HttpClient } from '../base/http-client.js';
import type { Log } from '../base/log.js';
import type { Config } from '../config/config-schema.js';
import type { ExporterConfig } from '../config/exporter-schema.js';
import type { Encoder, EncoderOutput, Transport } from './batch.js';
import { consoleTransport } from './console.js';
import { fileTransport } from './file.js';
import { withHeaderFiles } from './header-files.js';
import { honeycombTransport } from './honeycomb.js';
import { HoneycombEncoder } from './honeycomb-encoder.js';
import { OtlpEncoder } from './otlp-encoder.js';
import { otlpHttpTransport } from './otlp-http.js';
import { type Destination, withSignalEndpoints } from './signal-endpoints.js';

/** `onChange` is called when a file of `HeaderFiles` has a new value. */
export function createTransport(
  exporter: ExporterConfig,
  config: Config,
  log: Log,
  onChange: () => void = () => {},
): Promise<Transport> {
  const open = () => withSignalEndpoints(exporter, (destination) => openTransport(destination, config, log));
  return withHeaderFiles(exporter, open, log, onChange);
}

async function openTransport(exporter: Destination, config: Config, log: Log): Promise<Transport> {
  switch (exporter.Type) {
    case 'otlp-http':
      return otlpHttpTransport(
        new HttpClient(exporter, log),
        exporter.Compression ?? 'gzip',
        exporter.isExactUrl ? '' : undefined,
      );
    case 'otlp-grpc': {
      // Loaded on demand: the library costs memory and start-up time.
      const { OtlpGrpcTransport } = await import('./otlp-grpc.js');
      return new OtlpGrpcTransport(exporter, log);
    }
    case 'honeycomb':
      return honeycombTransport(
        new HttpClient(exporter, log),
        exporter.Compression ?? 'zstd',
        config.Debugging.AdditionalErrorFields,
      );
    case 'file':
      return fileTransport(exporter.Path as string);
    case 'console':
      return consoleTransport(process.stdout);
  }
}

export function createEncoder({ Type }: ExporterConfig, output: EncoderOutput): Encoder {
  return Type === 'honeycomb' ? new HoneycombEncoder(output) : new OtlpEncoder(output);
}

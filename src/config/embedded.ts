import { randomBytes } from 'node:crypto';
import { unescape as percentDecoded } from 'node:querystring';
import { fileURLToPath } from 'node:url';
import type { Environment } from './overrides.js';
import { inlineSource, type Source } from './source.js';

export const EXAMPLE_RULES = fileURLToPath(new URL('../../rules.example.yaml', import.meta.url));
/** How a supervisor gives its workers the token that it made up. */
export const TOKEN_VARIABLE = 'TAILRACE_WORKER_TOKEN';
export const RANDOM_TOKEN = process.env[TOKEN_VARIABLE] ?? randomBytes(16).toString('hex');

/** The config of a start without one: loopback, and traces to where OpenTelemetry's variables say, else to the console. */
export function embeddedConfig(environment: Environment): Source {
  const {
    OTEL_EXPORTER_OTLP_ENDPOINT: Endpoint,
    OTEL_EXPORTER_OTLP_PROTOCOL: protocol,
    OTEL_EXPORTER_OTLP_HEADERS: headers = '',
  } = environment;
  const pairs = headers.split(',').filter((pair) => pair.includes('='));
  const Headers = Object.fromEntries(
    pairs.map((pair) => pair.split(/=(.*)/s, 2).map((half) => percentDecoded(half.trim()))),
  );
  const config = {
    Network: { ListenAddr: '127.0.0.1:4318' },
    GRPCServerParameters: { ListenAddr: '127.0.0.1:4317' },
    Exporters: [
      Endpoint ? { Type: protocol === 'grpc' ? 'otlp-grpc' : 'otlp-http', Endpoint, Headers } : { Type: 'console' },
    ],
    RefineryTelemetry: { AddRuleReasonToTrace: true },
    Debugging: { QueryAuthToken: RANDOM_TOKEN },
  };
  return inlineSource(Endpoint ? 'OTEL_EXPORTER_OTLP_* variables' : 'built-in config', JSON.stringify(config));
}

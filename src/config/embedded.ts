import { randomBytes } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { exportersFromVariables } from './otel-variables.js';
import type { Environment } from './overrides.js';
import type { Path, Problem } from './problems.js';
import { inlineSource, type Source } from './source.js';

export const EXAMPLE_RULES = fileURLToPath(new URL('../../rules.example.yaml', import.meta.url));
/** How a supervisor gives its workers the token that it made up. */
export const TOKEN_VARIABLE = 'TAILRACE_WORKER_TOKEN';
export const RANDOM_TOKEN = process.env[TOKEN_VARIABLE] ?? randomBytes(16).toString('hex');

/** The config of a start without one: loopback, and traces to where OpenTelemetry's variables say, else to the console. */
export function embeddedConfig(environment: Environment, checksFiles = false): { source: Source; warnings: Problem[] } {
  const { exporters, warnings } = exportersFromVariables(environment, checksFiles);
  const config = {
    Network: { ListenAddr: '127.0.0.1:4318' },
    GRPCServerParameters: { ListenAddr: '127.0.0.1:4317' },
    Exporters: exporters.map(({ settings }) => settings),
    RefineryTelemetry: { AddRuleReasonToTrace: true },
    Debugging: { QueryAuthToken: RANDOM_TOKEN },
  };
  const usesVariables = exporters.some(({ settings }) => settings.Type !== 'console');
  const name = usesVariables ? 'OTEL_EXPORTER_OTLP_* variables' : 'built-in config';
  const variableAt = ([group, position, key]: Path) =>
    group === 'Exporters' ? exporters[Number(position)]?.origins[String(key)] : undefined;
  return { source: { ...inlineSource(name, JSON.stringify(config)), variableAt }, warnings };
}

import { expect, test } from 'vitest';
import { configSchema } from '../../src/config/config-schema.js';
import { toWritten } from '../../src/config/describe.js';
import { signalsOf } from '../../src/config/exporter-schema.js';
import { loadConfig } from '../../src/config/load-config.js';
import { formatProblem } from '../../src/config/problems.js';
import { asSource } from '../support/rig.js';

const load = (...Exporters) => loadConfig([asSource('config.yaml', { Exporters })]);
const HTTP = { Type: 'otlp-http', Endpoint: 'http://backend:4318' };
const OWN_URL = 'http://backend/own';

test.each([
  [HTTP, ['traces', 'logs', 'metrics']],
  [{ Type: 'honeycomb' }, ['traces', 'logs', 'metrics']],
  [{ ...HTTP, LogsEndpoint: OWN_URL }, ['traces', 'logs', 'metrics']],
  [{ ...HTTP, Signals: ['logs', 'traces', 'logs'] }, ['traces', 'logs']],
  [{ Type: 'console', Signals: ['traces'] }, ['traces']],
  [{ Type: 'otlp-http', TracesEndpoint: OWN_URL }, ['traces']],
  [{ Type: 'otlp-grpc', TracesEndpoint: 'a:4317', MetricsEndpoint: 'https://b' }, ['traces', 'metrics']],
])('%j takes %j', (written, signals) => {
  const { config, warnings } = load(written);
  expect([signalsOf(config.Exporters[0]), warnings]).toEqual([signals, []]);
  expect(config.Exporters[0].Signals).toEqual(written.Signals);
  expect(configSchema.parse(toWritten(configSchema, config))).toEqual(config);
});

test.each([
  [{ ...HTTP, Signals: [] }, /Signals is empty.*list traces/],
  [{ ...HTTP, Signals: 'traces' }, /Signals must be a list/],
  [{ ...HTTP, Signals: ['trace'] }, /Signals\[0\] cannot be "trace".*Did you mean "traces"/],
  [{ Type: 'honeycomb', TracesEndpoint: OWN_URL }, /TracesEndpoint is only for otlp-http and otlp-grpc/],
  [{ ...HTTP, Signals: ['traces'], LogsEndpoint: OWN_URL }, /LogsEndpoint would never be used.*add logs/],
  [{ Type: 'otlp-http', Signals: ['traces', 'logs'], TracesEndpoint: OWN_URL }, /Signals lists logs.*set LogsEndpoint/],
  [{ Type: 'otlp-http', Signals: ['traces'] }, /Endpoint is needed/],
  [{ ...HTTP, TracesEndpoint: 'backend:4318' }, /TracesEndpoint must be a URL/],
  [{ Type: 'otlp-grpc', LogsEndpoint: 'a:431777' }, /LogsEndpoint must be/],
  [{ ...HTTP, MetricsEndpoint: 'http://localhost:8080/v1/metrics' }, /MetricsEndpoint is tailrace's own address/],
  [{ ...HTTP, Headers: { Token: 'a' }, HeaderFiles: { token: 'f' } }, /HeaderFiles.token is also in Headers/],
  [{ ...HTTP, HeaderFiles: { Token: 'f', token: 'g' } }, /HeaderFiles.token stands here twice/],
  [{ ...HTTP, HeaderFiles: { 'content-type': 'f' } }, /HeaderFiles.content-type is set by tailrace/],
  [{ ...HTTP, HeaderFiles: { token: null } }, /HeaderFiles.token needs a value: the path of a file/],
  [{ Type: 'console', HeaderFiles: { token: 'f' } }, /HeaderFiles cannot be used by a console exporter/],
])('%j is refused', (written, message) => {
  expect(() => load(written)).toThrow(new RegExp(`^config.yaml:\\d+: Exporters\\[0\\].${message.source}[^\n]*$`));
});

test('it warns only if no exporter takes traces', () => {
  const forLogs = { Type: 'otlp-http', LogsEndpoint: OWN_URL };
  expect(load(forLogs).warnings.map(formatProblem)).toEqual([expect.stringMatching(/none that takes traces/)]);
  expect(load(forLogs, { Type: 'console' }).warnings).toEqual([]);
});

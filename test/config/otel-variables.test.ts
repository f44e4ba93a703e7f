import { expect, test } from 'vitest';
import { embeddedConfig } from '../../src/config/embedded.js';
import { signalsOf } from '../../src/config/exporter-schema.js';
import { loadConfig } from '../../src/config/load-config.js';
import { warnOfIgnoredVariables } from '../../src/config/otel-variables.js';
import { formatProblem } from '../../src/config/problems.js';
import { asSource } from '../support/rig.js';

const ENDPOINT = 'https://backend:4318';
const OWN_URL = 'https://other/own';
const GRPC = { ENDPOINT: 'backend:4317', PROTOCOL: 'grpc' };

const prefixed = (variables) =>
  Object.fromEntries(Object.entries(variables).map(([name, value]) => [`OTEL_EXPORTER_OTLP_${name}`, value]));

function load(variables, others = {}) {
  const environment = { ...prefixed(variables), ...others };
  const { source, warnings } = embeddedConfig(environment);
  const loaded = loadConfig([source], { environment });
  return {
    exporters: loaded.config.Exporters.map((exporter) => ({
      Signals: undefined,
      TLS: undefined,
      ...exporter,
      takes: signalsOf(exporter).join(),
    })),
    warnings: [...warnings, ...loaded.warnings].map(formatProblem),
  };
}

test.each([
  [{}, [{ Name: 'console', Signals: undefined }]],
  [{ ENDPOINT: '', HEADERS: ' ', NONSENSE: '' }, [{ Name: 'console' }]],
  [{ ENDPOINT, TRACES_ENDPOINT: '' }, [{ Name: 'otlp-http', Endpoint: ENDPOINT, Signals: undefined, Timeout: 30_000 }]],
  [{ ENDPOINT, HEADERS: ' a = b%20c ,d=e=f,' }, [{ Headers: { a: 'b c', d: 'e=f' } }]],
  [{ ENDPOINT, COMPRESSION: 'NONE', TIMEOUT: '2500' }, [{ Compression: 'none', Timeout: 2500 }]],
  [{ ENDPOINT, TIMEOUT: '0' }, [{ Timeout: 86_400_000 }]],
  [{ TRACES_ENDPOINT: OWN_URL }, [{ Name: 'otlp-http', TracesEndpoint: OWN_URL, takes: 'traces' }]],
  [{ ENDPOINT, LOGS_ENDPOINT: OWN_URL }, [{ Endpoint: ENDPOINT, LogsEndpoint: OWN_URL, Signals: undefined }]],
  [
    { LOGS_ENDPOINT: OWN_URL },
    [
      { Name: 'console', takes: 'traces,metrics' },
      { Name: 'otlp-http-logs', takes: 'logs' },
    ],
  ],
  [
    { ENDPOINT, TRACES_PROTOCOL: 'grpc', METRICS_TIMEOUT: '500' },
    [
      { Name: 'otlp-grpc', takes: 'traces' },
      { Name: 'otlp-http-logs', takes: 'logs' },
      { Name: 'otlp-http-metrics', takes: 'metrics', Timeout: 500 },
    ],
  ],
  [
    { ENDPOINT, CERTIFICATE: 'ca', CLIENT_CERTIFICATE: 'cert', CLIENT_KEY: 'key', LOGS_CERTIFICATE: 'other' },
    [
      { takes: 'traces,metrics', TLS: { CAFile: 'ca', CertFile: 'cert', KeyFile: 'key' } },
      { takes: 'logs', TLS: { CAFile: 'other', CertFile: 'cert', KeyFile: 'key' } },
    ],
  ],
  [GRPC, [{ Name: 'otlp-grpc', Endpoint: 'backend:4317', TLS: undefined }]],
  [{ ...GRPC, ENDPOINT: 'backend:443' }, [{ Endpoint: 'backend:443', TLS: undefined }]],
  [{ ...GRPC, ENDPOINT: 'backend:443', INSECURE: 'TRUE' }, [{ Endpoint: 'http://backend:443', Signals: undefined }]],
  [{ ...GRPC, ENDPOINT: 'http://backend:4317', INSECURE: 'true' }, [{ Endpoint: 'http://backend:4317' }]],
  [{ ...GRPC, INSECURE: 'false' }, [{ TLS: { InsecureSkipVerify: false } }]],
  [
    { ...GRPC, INSECURE: 'false', SPAN_INSECURE: 'true', METRIC_INSECURE: 'true', METRICS_INSECURE: 'false' },
    [
      { takes: 'traces', TLS: undefined },
      { takes: 'logs,metrics', TLS: { InsecureSkipVerify: false } },
    ],
  ],
])('%j works', (variables, exporters) => {
  expect(load(variables)).toMatchObject({ exporters, warnings: [] });
});

test("a signal's headers replace the common ones, which may be for another backend", () => {
  const { exporters } = load({ ENDPOINT, HEADERS: 'a=1', TRACES_ENDPOINT: OWN_URL, TRACES_HEADERS: 'b=2' });
  expect(exporters.map(({ Name, takes, Headers }) => [Name, takes, Headers])).toEqual([
    ['otlp-http', 'traces', { b: '2' }],
    ['otlp-http-logs', 'logs,metrics', { a: '1' }],
  ]);
});

test.each([
  [{ ENDPOINT, PROTOCOL: 'http/json' }, /PROTOCOL: is http\/json.*sends http\/protobuf/, { Type: 'otlp-http' }],
  [{ ...GRPC, TRACES_PROTOCOL: 'gprc' }, /TRACES_PROTOCOL: .*ignored.*Did you mean "grpc"/, { Type: 'otlp-grpc' }],
  [{ ENDPOINT, COMPRESSION: 'snappy' }, /COMPRESSION: .*ignored: use gzip/, {}],
  [{ ...GRPC, COMPRESSION: 'zstd' }, /COMPRESSION: is zstd.*uses gzip/, {}],
  [{ ENDPOINT, TIMEOUT: '10s' }, /TIMEOUT: is not a whole number of milliseconds/, { Timeout: 30_000 }],
  [{ ENDPOINT, TIMEOUT: '-1' }, /TIMEOUT: is not a whole number/, { Timeout: 30_000 }],
  [{ ENDPOINT, TIMEOUT: '10' }, /TIMEOUT: is only 10 ms.*write 10000/, { Timeout: 30_000 }],
  [{ ...GRPC, INSECURE: '1' }, /INSECURE: .*use true or false/, { TLS: undefined }],
  [{ ENDPOINT, INSECURE: 'true' }, /INSECURE: has no effect, since the scheme/, { Endpoint: ENDPOINT }],
  [{ ENDPOINT: 'http://backend', CERTIFICATE: 'ca' }, /CERTIFICATE: has no effect.*https/, { TLS: undefined }],
  [{ ENDPOINT, CLIENT_KEY: 'key' }, /CLIENT_KEY: is ignored without its certificate/, { TLS: undefined }],
  [{ ENDPOINT, CLIENT_CERTIFICATE: 'cert' }, /CLIENT_CERTIFICATE: is ignored without its key/, { TLS: undefined }],
  [{ ENDPOINT, HEADERS: 'a=1,Bearer s3cret' }, /HEADERS: .*entry 2, which has no "="/, { Headers: { a: '1' } }],
  [{ ENDPOINT, HEADERS: 'Authorization: Basic s3cret==' }, /HEADERS: .*entry 1, which must be a header's name/, {}],
  [{ ENDPOINT, HEADERS: 'a=s3cret%0Ab' }, /HEADERS: .*entry 1, which must be one line/, {}],
  [{ HEADERS: 'a=s3cret' }, /HEADERS: has no effect without an endpoint/, { Type: 'console' }],
  [{ TRACES_ENDPOINT: OWN_URL, LOGS_TIMEOUT: '500' }, /LOGS_TIMEOUT: has no effect.*LOGS_ENDPOINT/, {}],
  [{ ENDPOINT, METRICS_TEMPORALITY_PREFERENCE: 'delta' }, /METRICS_TEMPORALITY_PREFERENCE: .*the application/, {}],
  [{ METRICS_DEFAULT_HISTOGRAM_AGGREGATION: 'x' }, /METRICS_DEFAULT_HISTOGRAM_AGGREGATION: has no effect/, {}],
  [{ TRACE_ENDPOINT: OWN_URL }, /TRACE_ENDPOINT: .*Did you mean OTEL_EXPORTER_OTLP_TRACES_ENDPOINT\?/, {}],
  [{ ENDPOINT, RETRY_ENABLED: 'true' }, /RETRY_ENABLED: is not a variable.*unset it/, {}],
])('%j draws one warning', (variables, warning, exporter) => {
  const { exporters, warnings } = load(variables);
  expect(warnings).toEqual([expect.stringMatching(new RegExp(`^OTEL_EXPORTER_OTLP_${warning.source}`))]);
  expect(warnings[0]).not.toContain('s3cret');
  expect(exporters).toMatchObject([exporter]);
});

test("a misspelt prefix draws a warning, and other exporters' variables do not", () => {
  const others = { OTEL_EXPORTER_OLTP_ENDPOINT: ENDPOINT, OTEL_EXPORTER_ZIPKIN_ENDPOINT: ENDPOINT };
  expect(load({}, others).warnings).toEqual([expect.stringMatching(/OLTP.*Did you mean OTEL_EXPORTER_OTLP_ENDPOINT/)]);
});

test.each([
  [{ ENDPOINT: 'u:s3cret@backend' }, /^OTEL_EXPORTER_OTLP_ENDPOINT: (?!.*s3cret).*must be a URL/],
  [{ ENDPOINT, LOGS_ENDPOINT: 'backend', LOGS_TIMEOUT: '500' }, /^OTEL_EXPORTER_OTLP_LOGS_ENDPOINT: .*must be a URL/],
  [{ TRACES_ENDPOINT: 'http://localhost:4318/v1/traces' }, /^OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: .*own address/],
])('the error for %j names the variable', (variables, message) => {
  expect(() => load(variables)).toThrow(message);
});

test('beside a config file, one warning names the variables that it does not take in', () => {
  const config = [asSource('config.yaml', { Exporters: [{ Endpoint: '${OTEL_EXPORTER_OTLP_ENDPOINT}' }] })];
  const warningsFor = (variables) => warnOfIgnoredVariables(prefixed(variables), config).map(formatProblem);
  expect(warningsFor({ ENDPOINT, PROTOCOL: '' })).toEqual([]);
  expect(warningsFor({ ENDPOINT, TIMEOUT: '500', HEADERS: 'a=s3cret' })).toEqual([
    expect.stringMatching(/^config.yaml: .*ignored: OTEL_EXPORTER_OTLP_HEADERS, OTEL_EXPORTER_OTLP_TIMEOUT\. Put/),
  ]);
});

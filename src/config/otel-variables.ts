import { messageOf } from '../base/log.js';
import { loadTlsFiles, type TlsFiles } from '../base/tls-files.js';
import type { Signal } from '../formats/record.js';
import { decodeSource } from './document.js';
import { ENDPOINT_KEYS, SIGNALS } from './exporter-schema.js';
import { OtelEnvironment, otelVariablesIn, type Variable } from './otel-environment.js';
import { asBoolean, asCompression, asHeaders, asProtocol, asText, asTimeout } from './otel-values.js';
import type { Environment } from './overrides.js';
import { ConfigError, type Problem } from './problems.js';
import type { Source } from './source.js';

/** An exporter as a config file would have it. */
export interface VariableExporter {
  readonly settings: Readonly<Record<string, unknown>>;
  /** The variable behind each key that the schema may still refuse. */
  readonly origins: Readonly<Record<string, string | undefined>>;
}

/** What the variables say about one signal. */
interface Target {
  readonly signal: Signal;
  readonly endpoint: Variable<string>;
  /** What must be equal for signals to share an exporter. */
  readonly shared: { readonly Type: string };
  /** Put before an address that would otherwise get TLS. */
  readonly scheme: string;
}

/**
 * The exporters that the `OTEL_EXPORTER_OTLP_*` variables describe, with the one for traces first. Traces that
 * have no endpoint go to the console. With `checksFiles`, it throws if a TLS file is unusable.
 */
export function exportersFromVariables(
  environment: Environment,
  checksFiles = false,
): { exporters: VariableExporter[]; warnings: Problem[] } {
  const variables = new OtelEnvironment(environment);
  const targets = SIGNALS.flatMap((signal) => targetOf(signal, variables, checksFiles) ?? []);
  const sent = targets.map(({ signal }) => signal);
  variables.warnOfUnused(sent);

  const groups = new Map<string, Target[]>();
  for (const target of targets) {
    const key = JSON.stringify([target.shared, target.scheme]);
    groups.set(key, [...(groups.get(key) ?? []), target]);
  }
  const exporters = [...groups.values()].map(exporterOf);
  if (!sent.includes('traces')) {
    const Signals = sent.length > 0 ? SIGNALS.filter((signal) => !sent.includes(signal)) : undefined;
    exporters.unshift({ settings: { Type: 'console', Signals }, origins: {} });
  }
  return { exporters, warnings: variables.warnings };
}

/** One warning for the variables that are set beside a config file, unless it takes them in as `${NAME}`. */
export function warnOfIgnoredVariables(environment: Environment, config: readonly Source[]): Problem[] {
  const names = otelVariablesIn(environment).filter(
    (name) => !config.some((source) => decodeSource(source).includes(`\${${name}}`)),
  );
  if (names.length === 0) return [];
  const message = `a config file is in use, so these variables are ignored: ${names.join(', ')}. Put their settings under Exporters, or unset them`;
  return [{ file: config[0].name, message }];
}

function targetOf(signal: Signal, variables: OtelEnvironment, checksFiles: boolean): Target | undefined {
  const endpoint = variables.read(signal, 'ENDPOINT', asText);
  if (!endpoint) return undefined;
  const isGrpc = variables.read(signal, 'PROTOCOL', asProtocol)?.value === 'grpc';
  const compression = variables.read(signal, 'COMPRESSION', asCompression);
  const isUnsendable = isGrpc && compression?.value === 'zstd';
  if (isUnsendable)
    variables.warn(
      compression.name,
      'is zstd, which tailrace cannot send over gRPC, so it uses gzip: set gzip or none',
    );

  const { TLS, scheme } = securityOf(signal, endpoint, isGrpc, variables, checksFiles);
  const shared = {
    Type: isGrpc ? 'otlp-grpc' : 'otlp-http',
    Headers: variables.read(signal, 'HEADERS', asHeaders)?.value,
    Compression: isUnsendable ? undefined : compression?.value,
    Timeout: variables.read(signal, 'TIMEOUT', asTimeout)?.value,
    TLS,
  };
  return { signal, endpoint, shared, scheme };
}

/** A URL's scheme decides whether TLS is used. For a bare gRPC address INSECURE does, and failing that the exporter. */
function securityOf(
  signal: Signal,
  endpoint: Variable<string>,
  isGrpc: boolean,
  variables: OtelEnvironment,
  checksFiles: boolean,
): { TLS?: TlsFiles | undefined; scheme: string } {
  const insecure = variables.read(signal, 'INSECURE', asBoolean);
  const isUrl = /^https?:\/\//i.test(endpoint.value);
  const isPlaintext = isUrl ? /^http:/i.test(endpoint.value) : isGrpc && insecure?.value;
  if (isUrl && insecure && insecure.value !== isPlaintext) {
    const fix = `change the scheme${insecure.value ? ', or name a certificate to trust in OTEL_EXPORTER_OTLP_CERTIFICATE' : ''}`;
    variables.warn(insecure.name, `has no effect, since the scheme of ${endpoint.name} decides about TLS: ${fix}`);
  }

  const [ca, cert, key] = (['CERTIFICATE', 'CLIENT_CERTIFICATE', 'CLIENT_KEY'] as const).map((option) =>
    variables.read(signal, option, asText),
  );
  if (isPlaintext) {
    for (const file of [ca, cert, key]) {
      if (file) variables.warn(file.name, `has no effect on ${endpoint.name}, which has no TLS: use an https:// URL`);
    }
    return { scheme: !isUrl && /^[^/]+:443$/.test(endpoint.value) ? 'http://' : '' };
  }
  if (cert && !key) variables.warn(cert.name, 'is ignored without its key: set OTEL_EXPORTER_OTLP_CLIENT_KEY too');
  if (key && !cert)
    variables.warn(key.name, 'is ignored without its certificate: set OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE too');
  const trust = ca && { CAFile: ca.value };
  const identity = cert && key && { CertFile: cert.value, KeyFile: key.value };
  if (checksFiles && trust) checkTlsFiles(trust, ca.name);
  if (checksFiles && identity) checkTlsFiles(identity, `${cert.name} and ${key.name}`);
  // Even empty, TLS settings make a bare address secure.
  const needsTls = trust || identity || (!isUrl && insecure?.value === false);
  return { TLS: needsTls ? { ...trust, ...identity } : undefined, scheme: '' };
}

function checkTlsFiles(files: TlsFiles, names: string): void {
  // The usual error quotes the path, which here would be the key.
  if (Object.values(files).some((path) => path.includes('-----BEGIN')))
    throw new ConfigError([{ file: names, message: 'must name a file: save the PEM text to one, and give its path' }]);
  try {
    loadTlsFiles(files);
  } catch (error) {
    throw new ConfigError([{ file: names, message: messageOf(error) }]);
  }
}

function exporterOf(targets: readonly Target[]): VariableExporter {
  const [{ signal: first, shared, scheme }] = targets;
  const endpoints = targets.map(({ signal, endpoint }) => ({
    key: endpoint.name === 'OTEL_EXPORTER_OTLP_ENDPOINT' ? 'Endpoint' : ENDPOINT_KEYS[signal],
    ...endpoint,
  }));
  const takesOnlySome = targets.length < SIGNALS.length && endpoints.some(({ key }) => key === 'Endpoint');
  return {
    settings: {
      // The name is that of a spool and a metric label, so the one for traces must not depend on the other signals.
      Name: first === 'traces' ? undefined : `${shared.Type}-${first}`,
      ...shared,
      ...Object.fromEntries(endpoints.map(({ key, value }) => [key, scheme + value])),
      Signals: takesOnlySome ? targets.map(({ signal }) => signal) : undefined,
    },
    origins: Object.fromEntries(endpoints.map(({ key, name }) => [key, name])),
  };
}

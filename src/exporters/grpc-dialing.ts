import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { type ChannelCredentials, type ChannelOptions, compressionAlgorithms, credentials } from '@grpc/grpc-js';
import type { Log } from '../base/log.js';
import { type ForwardProxy, proxyFor, unusableProxy } from '../base/proxy.js';
import { expectingServer, type TlsMaterial } from '../base/tls-files.js';
import { clientContext, defaultRoots } from '../base/trust.js';
import { USER_AGENT } from '../base/version.js';
import type { ExporterConfig } from '../config/exporter-schema.js';
import { type GrpcTarget, type HostPort, joinHostPort, parseGrpcTarget } from '../config/grpc-target.js';

/** An exporter's settings, in the terms of grpc-js. */
export interface DialSettings {
  readonly target: string;
  readonly credentials: ChannelCredentials;
  readonly options: ChannelOptions;
  readonly proxy: ForwardProxy | undefined;
  /** The name whose addresses share the calls, if it is ours to resolve. */
  readonly hostName: string | undefined;
}

/** The library always sends a server name, and left alone would send an address as one. */
const NO_SERVER_NAME = 'unnamed.invalid';

const OPTIONS: ChannelOptions = {
  'grpc.primary_user_agent': USER_AGENT,
  'grpc.initial_reconnect_backoff_ms': 200,
  'grpc.max_reconnect_backoff_ms': 3000,
  'grpc.dns_min_time_between_resolutions_ms': 5000,
  'grpc.service_config': JSON.stringify({ loadBalancingConfig: [{ round_robin: {} }] }),
  'grpc.service_config_disable_resolution': 1,
  // Retrying is ours to do, and the library's would keep a second copy of each request.
  'grpc.enable_retries': 0,
  // Otherwise a new client would be handed the connection that it is meant to replace.
  'grpc.use_local_subchannel_pool': 1,
  // The library reads only lower-case variables, and by rules of its own.
  'grpc.enable_http_proxy': 0,
};

export function dialSettings(config: ExporterConfig, material: TlsMaterial | undefined, log: Log): DialSettings {
  const { Name, Endpoint = '', TLS, Compression } = config;
  const target = parseGrpcTarget(Endpoint);
  if (!target) throw new Error(`the Endpoint of the exporter ${Name} is not a gRPC target: use host:port`);
  const addresses = target.scheme === 'unix' ? [] : target.addresses;
  const first = addresses.at(0);
  const isSecure = target.isSecure ?? (TLS !== undefined || first?.port === 443);
  const { servername = NO_SERVER_NAME, checkServerIdentity } = expectingServer(
    TLS?.ServerName ?? first?.host ?? 'localhost',
  );
  const proxy = grpcProxyFor(addresses);
  return {
    target: proxy ? `dns:${proxy.url.hostname}:${proxy.url.port || 80}` : uriOf(target),
    credentials: isSecure
      ? tlsCredentials(material, { checkServerIdentity, rejectUnauthorized: !TLS?.InsecureSkipVerify }, log)
      : credentials.createInsecure(),
    options: {
      ...OPTIONS,
      'grpc.default_compression_algorithm':
        Compression === 'none' ? compressionAlgorithms.identity : compressionAlgorithms.gzip,
      'grpc.ssl_target_name_override': servername,
      ...(proxy && tunnelOptions(proxy, addresses[0])),
    },
    proxy,
    hostName: first && !proxy && !isIP(first.host) ? first.host : undefined,
  };
}

function uriOf(target: GrpcTarget): string {
  return `${target.scheme}:${target.scheme === 'unix' ? target.path : target.addresses.map(joinHostPort).join()}`;
}

/** As in grpc-go, `HTTPS_PROXY` applies with or without TLS, since either way it takes a tunnel. */
function grpcProxyFor(addresses: readonly HostPort[]): ForwardProxy | undefined {
  for (const address of addresses) {
    const proxy = proxyFor(new URL(`https://${joinHostPort(address)}`));
    if (!proxy) continue;
    if (proxy.url.protocol !== 'http:')
      throw unusableProxy(proxy.variable, 'gRPC cannot go through an https proxy', address.host);
    if (addresses.length > 1)
      throw new Error(
        `a list of gRPC addresses cannot go through the proxy in ${proxy.variable}: give the exporter's Endpoint one name or address, or add the addresses to NO_PROXY`,
      );
    return proxy;
  }
  return undefined;
}

/** What the library sets for itself when it finds a proxy in the environment. */
function tunnelOptions(proxy: ForwardProxy, address: HostPort): ChannelOptions {
  return {
    'grpc.default_authority': joinHostPort(address),
    'grpc.http_connect_target': `dns:${joinHostPort(address)}`,
    ...(proxy.credentials && { 'grpc.http_connect_creds': proxy.credentials }),
  };
}

function tlsCredentials(
  material: TlsMaterial | undefined,
  verify: Parameters<typeof credentials.createSsl>[3],
  log: Log,
): ChannelCredentials {
  const { GRPC_DEFAULT_SSL_ROOTS_FILE_PATH: rootsFile, GRPC_SSL_CIPHER_SUITES: ciphers } = process.env;
  if (!rootsFile && !ciphers) return credentials.createFromSecureContext(clientContext(material, log), verify);
  // These variables are for gRPC alone, so they cannot go into the shared context.
  const roots = material?.ca ?? [...defaultRoots(log), rootsFile && readFileSync(rootsFile, 'utf8')].join('\n');
  const [ca, key, cert] = [roots, material?.key, material?.cert].map((pem) => (pem ? Buffer.from(pem) : null));
  return credentials.createSsl(ca, key, cert, verify);
}

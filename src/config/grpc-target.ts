import { isIPv4, isIPv6 } from 'node:net';
import { isHttpUrl } from './values.js';

export interface HostPort {
  /** An IPv6 address has no brackets. */
  readonly host: string;
  readonly port: number;
}

/** Where a gRPC endpoint leads. `isSecure` is set only where the endpoint itself says, as `http://` and `https://` do. */
export type GrpcTarget = { readonly isSecure?: boolean } & (
  | { readonly scheme: 'dns' | 'ipv4' | 'ipv6'; readonly addresses: readonly HostPort[] }
  | { readonly scheme: 'unix'; readonly path: string }
);

/** What gRPC's naming scheme assumes. */
const DEFAULT_PORT = 443;

/** Takes a URL, `host:port`, or a `dns:`, `passthrough:`, `unix:`, `ipv4:` or `ipv6:` target. */
export function parseGrpcTarget(endpoint: string): GrpcTarget | undefined {
  if (isHttpUrl(endpoint)) {
    const { protocol, hostname, port } = new URL(endpoint);
    const isSecure = protocol === 'https:';
    const address = { host: withoutBrackets(hostname), port: Number(port || (isSecure ? 443 : 80)) };
    return { scheme: 'dns', addresses: [address], isSecure };
  }
  // This comes first, so that `dns:4317` is a host named dns.
  const bare = parseHostPort(endpoint);
  if (bare) return { scheme: 'dns', addresses: [bare] };

  // After `//` comes an authority, such as a DNS server to ask. Only an empty one is supported.
  const [, scheme, rest] = /^(\w+):(?:\/\/(?=\/)|(?!\/\/))(.+)$/.exec(endpoint) ?? [];
  if (scheme === 'unix') return { scheme, path: rest };
  const name = rest?.replace(/^\//, '');
  if (scheme === 'dns' || scheme === 'passthrough') {
    const address = parseHostPort(name, DEFAULT_PORT);
    return address && { scheme: 'dns', addresses: [address] };
  }
  if (scheme !== 'ipv4' && scheme !== 'ipv6') return undefined;
  const isOfFamily = scheme === 'ipv4' ? isIPv4 : isIPv6;
  const addresses = name.split(',').map((each) => parseHostPort(isIPv6(each) ? `[${each}]` : each, DEFAULT_PORT));
  return addresses.every((each): each is HostPort => each !== undefined && isOfFamily(each.host))
    ? { scheme, addresses }
    : undefined;
}

export function joinHostPort({ host, port }: HostPort): string {
  return `${isIPv6(host) ? `[${host}]` : host}:${port}`;
}

function parseHostPort(text: string, defaultPort?: number): HostPort | undefined {
  const [, host, port = defaultPort] = /^(\[[\w:.]+\]|[\w.-]+)(?::(\d+))?$/.exec(text) ?? [];
  const url = `http://${host}:${port}`;
  if (!host || port === undefined || !URL.canParse(url)) return undefined;
  return { host: withoutBrackets(new URL(url).hostname), port: Number(port) };
}

function withoutBrackets(host: string): string {
  return host.replace(/^\[|\]$/g, '');
}

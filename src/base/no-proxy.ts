import { BlockList, isIP, isIPv6 } from 'node:net';
import { domainToASCII } from 'node:url';

/** Go exempts all of 127.0.0.0/8. We leave the rest of it free to stand for an outside host. */
const ALWAYS_DIRECT = ['localhost', '127.0.0.1', '::1'];

/**
 * Whether a host is reached without a proxy, by the rules of Go's `httpproxy`, so that one `NO_PROXY` serves tailrace
 * and its neighbours. `host` is in lower case and has no brackets. Names are never resolved.
 */
export function isExempt(host: string, port: number, noProxy: string): boolean {
  if (ALWAYS_DIRECT.includes(host)) return true;
  return noProxy.split(',').some((entry) => matches(entry.trim().toLowerCase(), host, port));
}

function matches(entry: string, host: string, port: number): boolean {
  if (entry === '*') return true;
  const [, network, bits] = /^(.+)\/(\d+)$/.exec(entry) ?? [];
  if (network) return isInSubnet(host, network, Number(bits));

  const [, bracketed, bare, onlyPort] = /^(?:\[(.+)\]|([^:]+))(?::(\d+))?$/.exec(entry) ?? [];
  if (onlyPort && Number(onlyPort) !== port) return false;
  const name = bracketed ?? bare ?? entry;
  if (isIP(name)) return isInSubnet(host, name, bitsOf(name));

  const domain = domainToASCII(name.replace(/^\*?\./, ''));
  if (!domain || isIP(host)) return false;
  const isSubdomainsOnly = /^\*?\./.test(name);
  return host.endsWith(`.${domain}`) || (!isSubdomainsOnly && host === domain);
}

const bitsOf = (address: string) => (isIPv6(address) ? 128 : 32);
const familyOf = (address: string) => (isIPv6(address) ? 'ipv6' : 'ipv4');

function isInSubnet(host: string, network: string, bits: number): boolean {
  if (!isIP(host) || isIP(host) !== isIP(network) || bits > bitsOf(network)) return false;
  const subnet = new BlockList();
  subnet.addSubnet(network, bits, familyOf(network));
  return subnet.check(host, familyOf(host));
}

import { lookup } from 'node:dns/promises';
import { isIPv6 } from 'node:net';
import { hostname, networkInterfaces } from 'node:os';
import { type Log, messageOf } from '../../base/log.js';
import type { Config } from '../../config/config-schema.js';
import { splitAddress } from '../../config/values.js';

/** The authority on who belongs to the cluster. */
export interface Directory {
  /** The members' peer URLs. While the authority cannot be reached, this is its last answer. */
  addresses(): readonly string[];
  /** Asks the authority again. Never rejects. */
  refresh(): Promise<void>;
  /** Takes this node off the list, where that is ours to do. */
  close(): Promise<void>;
}

const schemeOf = ({ PeerManagement }: Config) => (PeerManagement.TLS ? 'https' : 'http');
const urlOf = (config: Config, host: string, port: number | string) =>
  `${schemeOf(config)}://${isIPv6(host) ? `[${host}]` : host}:${port}`;
const asUrl = (entry: string) => new URL(entry.includes('://') ? entry : `http://${entry}`);

/** This node's name on the ring, which is also where Redis tells others to reach it. */
export function ownAddress(config: Config): string {
  const { Identifier, IdentifierInterfaceName: name, UseIPV6Identifier } = config.PeerManagement;
  const { host, port } = splitAddress(config.Network.PeerListenAddr);
  if (Identifier) return urlOf(config, Identifier, port);
  if (!name) return urlOf(config, ['', '0.0.0.0', '::'].includes(host) ? hostname() : host, port);
  const family = UseIPV6Identifier ? 'IPv6' : 'IPv4';
  const found = networkInterfaces()[name]?.find((each) => each.family === family && !each.scopeid);
  if (!found)
    throw new Error(
      `PeerManagement.IdentifierInterfaceName: ${name} has no ${family} address; use one of ${Object.keys(networkInterfaces()).join(', ')}`,
    );
  return urlOf(config, found.address, port);
}

/** Whether the config names any node but this one. */
export function isClustered(config: Config): boolean {
  const { Type, Peers, Identifier } = config.PeerManagement;
  if (Type !== 'file' || Peers.length !== 1) return Type !== 'file' || Peers.length > 1;
  const own = [
    'localhost',
    hostname(),
    Identifier,
    ...Object.values(networkInterfaces()).flatMap((list = []) => list.map(({ address }) => address)),
  ];
  const { hostname: host, port } = asUrl(Peers[0]);
  return (
    !own.includes(host.replace(/^\[|\]$/g, '')) || Number(port) !== splitAddress(config.Network.PeerListenAddr).port
  );
}

export function fileDirectory(config: () => Config): Directory {
  return {
    addresses: () => config().PeerManagement.Peers.map((entry) => `${schemeOf(config())}://${asUrl(entry).host}`),
    refresh: async () => {},
    close: async () => {},
  };
}

type Resolve = (host: string) => Promise<{ address: string }[]>;

/** Every address of each name in `Peers`, at this node's own peer port. */
export function dnsDirectory(
  config: () => Config,
  log: Log,
  resolve: Resolve = (host) => lookup(host, { all: true }),
): Directory {
  let addresses: readonly string[] = [];
  let isFailing = false;
  return {
    addresses: () => addresses,
    async refresh() {
      const { PeerManagement, Network } = config();
      try {
        const answers = await Promise.all(PeerManagement.Peers.map((entry) => resolve(asUrl(entry).hostname)));
        addresses = answers
          .flat()
          .map(({ address }) => urlOf(config(), address, splitAddress(Network.PeerListenAddr).port));
        isFailing = false;
      } catch (error) {
        if (!isFailing)
          log.warn({ detail: messageOf(error) }, 'cannot resolve the peers; the last ring stays in force');
        isFailing = true;
      }
    },
    close: async () => {},
  };
}

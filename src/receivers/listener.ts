import type { AddressInfo, Server } from 'node:net';
import type { Server as TlsServer } from 'node:tls';
import { type Log, messageOf } from '../base/log.js';
import { loadTlsFiles, watchTlsFiles } from '../base/tls-files.js';
import type { ServerTls } from '../config/config-schema.js';
import { splitAddress } from '../config/values.js';

export interface Listener {
  /** As bound, so with the real port where the config said 0. */
  readonly address: string;
  /** Stops listening, and resolves when requests in flight are answered, or cut off after `graceMs`. */
  close(graceMs: number): Promise<void>;
}

/** All the headers of a request: room for a token or baggage of 64 KiB, and as much again. */
export const MAX_HEADER_BYTES = 128 * 1024;
const MAX_CONNECTIONS = 10_000;
const ANY_HOST = '0.0.0.0';

/** As in Go, `0.0.0.0` means both families. Given no host, Node takes both, or IPv4 alone where there is no IPv6. */
function hostToBind(host: string): string | undefined {
  if (host === '' || host === ANY_HOST) return undefined;
  return host === 'localhost' ? '127.0.0.1' : host;
}

/** `key` names the setting, for the error. */
export async function bind(server: Server, address: string, key: string): Promise<string> {
  const { host, port } = splitAddress(address);
  const isSocket = address.startsWith('/');
  const place = isSocket ? { path: address, exclusive: true } : { host: hostToBind(host), port };
  try {
    await new Promise<void>((resolve, reject) => {
      server.once('error', reject).listen(place, () => {
        server.off('error', reject);
        resolve();
      });
    });
  } catch (error) {
    throw new Error(`cannot listen on ${address} (${messageOf(error)}): free the port, or change ${key}`);
  }
  server.maxConnections = MAX_CONNECTIONS;
  // A failed accept, as when file descriptors run out, costs that connection. Its sender tries again.
  server.on('error', () => {});
  if (isSocket) return address;
  const bound = server.address() as AddressInfo;
  if (host === ANY_HOST) return `${ANY_HOST}:${bound.port}`;
  return `${bound.family === 'IPv6' ? `[${bound.address}]` : bound.address}:${bound.port}`;
}

/** Creates a TLS server whose certificate follows its files. With a CA, clients must present a certificate too. */
export function secureServer<T extends TlsServer>(files: ServerTls, log: Log, create: (options: object) => T): T {
  const material = loadTlsFiles(files);
  const isMutual = files.CAFile !== undefined;
  const server = create({ ...material, requestCert: isMutual, rejectUnauthorized: isMutual });
  return server.once(
    'close',
    watchTlsFiles(files, material, log, (renewed) => server.setSecureContext(renewed)),
  );
}

/** Closes a server, calling `cutOff` if its connections outlast the grace. */
export function closeWithin(server: Server, graceMs: number, cutOff: () => void): Promise<void> {
  return new Promise((resolve) => {
    const finish = () => {
      clearTimeout(timer);
      resolve();
    };
    const timer = setTimeout(() => {
      cutOff();
      finish();
    }, graceMs);
    server.close(finish);
  });
}

import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import tls, { type SecureContext } from 'node:tls';
import { type Log, messageOf } from './log.js';
import { getOrAdd } from './maps.js';
import { digestOf } from './secrets.js';
import type { TlsMaterial } from './tls-files.js';

/** Where Debian, Fedora, openSUSE, RHEL, Alpine and macOS, and FreeBSD keep their bundle. The first that exists is read. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem',
  '/etc/ssl/cert.pem',
  '/usr/local/etc/ssl/cert.pem',
];
const CERTIFICATE = /-----BEGIN (?:X509 )?CERTIFICATE-----[^-]+-----END (?:X509 )?CERTIFICATE-----/g;
/** Certificates that are renewed would otherwise pile up. */
const MAX_CONTEXTS = 32;

interface Roots {
  readonly certificates: string[];
  readonly problems: string[];
}

let roots: Roots | undefined;
const warned = new WeakSet<Log>();
const contexts = new Map<string, SecureContext>();

/**
 * The context for outgoing TLS connections, which trusts the default roots unless `material` has its own. Contexts
 * are shared, since parsing the roots takes tens of milliseconds.
 */
export function clientContext(material: Partial<TlsMaterial> | undefined, log: Log): SecureContext {
  const { ca, cert, key } = material ?? {};
  const trusted = ca ?? defaultRoots(log);
  if (contexts.size > MAX_CONTEXTS) contexts.clear();
  return getOrAdd(contexts, digestOf(JSON.stringify([ca, cert, key])), () =>
    tls.createSecureContext({ ca: trusted, cert, key }),
  );
}

/** Node's roots, the system's, and those that the environment names, as PEM. They are read at the first call. */
export function defaultRoots(log: Log): string[] {
  roots ??= readRoots();
  // Once for each log, since a config URL is fetched before there is a real one.
  if (!warned.has(log)) for (const detail of roots.problems) log.warn({ detail }, 'some certificates are not trusted');
  warned.add(log);
  return roots.certificates;
}

function readRoots(): Roots {
  const { SSL_CERT_FILE, SSL_CERT_DIR = '', NODE_EXTRA_CA_CERTS } = process.env;
  // Newer Nodes have this, and it includes what --use-system-ca adds.
  const { getCACertificates } = tls as { getCACertificates?: () => string[] };
  const found = [...(getCACertificates?.() ?? tls.rootCertificates)];
  const problems: string[] = [];
  // Other programs pass over a path that is wrong, so here it is no reason to stop either.
  const add = (source: string, path: string | undefined, read: (path: string) => string[]) => {
    if (!path) return;
    try {
      const certificates = read(path);
      if (certificates.length === 0) throw new Error('it holds no PEM certificate');
      found.push(...certificates);
    } catch (error) {
      problems.push(`${source} ${path} cannot be used (${messageOf(error)}): put readable PEM certificates there`);
    }
  };
  add("the system's bundle", SYSTEM_BUNDLES.find(existsSync), readCertificates);
  add('SSL_CERT_FILE', SSL_CERT_FILE, readCertificates);
  for (const folder of SSL_CERT_DIR.split(delimiter)) add('SSL_CERT_DIR', folder, readFolder);
  // Node leaves these out of a context that is given roots.
  add('NODE_EXTRA_CA_CERTS', NODE_EXTRA_CA_CERTS, readCertificates);
  // Most roots are in several of the sources, wrapped at different widths.
  const distinct = new Map(found.map((pem) => [pem.replace(/\s/g, ''), pem]));
  return { certificates: [...distinct.values()], problems };
}

function readCertificates(file: string): string[] {
  return readFileSync(file, 'utf8').match(CERTIFICATE) ?? [];
}

function readFolder(folder: string): string[] {
  return readdirSync(folder).flatMap((name) => {
    const path = join(folder, name);
    try {
      return statSync(path).isFile() ? readCertificates(path) : [];
    } catch {
      // Such folders often have dangling links, and keys that only root may read.
      return [];
    }
  });
}

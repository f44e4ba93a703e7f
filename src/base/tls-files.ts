import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { checkServerIdentity, createSecureContext, type PeerCertificate } from 'node:tls';
import { type Log, messageOf } from './log.js';
import { pollFiles } from './poll-files.js';

export interface TlsFiles {
  readonly CAFile?: string | undefined;
  readonly CertFile?: string | undefined;
  readonly KeyFile?: string | undefined;
}

export interface TlsMaterial {
  readonly ca: string | undefined;
  readonly cert: string | undefined;
  readonly key: string | undefined;
}

export function readTlsFiles({ CAFile, CertFile, KeyFile }: TlsFiles): TlsMaterial {
  try {
    const [ca, cert, key] = [CAFile, CertFile, KeyFile].map((path) => (path ? readFileSync(path, 'utf8') : undefined));
    if (ca !== undefined && !ca.includes('BEGIN CERTIFICATE')) throw new Error(`${CAFile} holds no certificate`);
    return { ca, cert, key };
  } catch (error) {
    throw unusable([CAFile, CertFile, KeyFile], error);
  }
}

/** Reads the files, and checks that the key is the certificate's. */
export function loadTlsFiles(files: TlsFiles): TlsMaterial {
  const material = readTlsFiles(files);
  try {
    createSecureContext(material);
  } catch (error) {
    throw unusable([files.CertFile, files.KeyFile], error);
  }
  return material;
}

function unusable(paths: (string | undefined)[], error: unknown): Error {
  return new Error(
    `the TLS files ${paths.filter(Boolean).join(', ')} cannot be used (${messageOf(error)}): they must be readable PEM, and the key the certificate's`,
  );
}

/** Calls `apply` whenever the files have changed and are usable. Returns a function that stops it. */
export function watchTlsFiles(
  files: TlsFiles,
  inUse: TlsMaterial,
  log: Log,
  apply: (material: TlsMaterial) => void,
): () => void {
  let seen = JSON.stringify(inUse);
  return pollFiles(
    () => {
      const contents = JSON.stringify(readTlsFiles(files));
      if (contents === seen) return;
      apply(loadTlsFiles(files));
      seen = contents;
      log.info({ file: files.CertFile ?? files.CAFile }, 'reloaded TLS files');
    },
    (detail) => log.warn({ detail }, 'the old TLS files stay in force'),
  );
}

/**
 * Options to connect to a server whose certificate must be for `identity`. An address cannot be sent as
 * the server's name, and from Node 25 trying to is an error.
 */
export function expectingServer(identity: string) {
  return {
    servername: isIP(identity) ? undefined : identity,
    checkServerIdentity: (_host: string, certificate: PeerCertificate) => checkServerIdentity(identity, certificate),
  };
}

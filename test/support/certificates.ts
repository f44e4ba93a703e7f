import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';

/** Makes a CA and one certificate for loopback that it signs, as `<name>-ca.pem`, `<name>.pem` and `<name>.key`. */
export function certificate(folder, name, names = 'IP:127.0.0.1,DNS:localhost') {
  const files = {
    CAFile: join(folder, `${name}-ca.pem`),
    CertFile: join(folder, `${name}.pem`),
    KeyFile: join(folder, `${name}.key`),
  };
  const caKey = join(folder, `${name}-ca.key`);
  const create = (...args) =>
    execFileSync(
      'openssl',
      ['req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-days', '1', ...args],
      { stdio: 'pipe' },
    );
  create('-subj', `/CN=${name} CA`, '-keyout', caKey, '-out', files.CAFile);
  create(
    '-subj',
    `/CN=${name}`,
    '-keyout',
    files.KeyFile,
    '-out',
    files.CertFile,
    '-CA',
    files.CAFile,
    '-CAkey',
    caKey,
    '-addext',
    `subjectAltName=${names}`,
  );
  return {
    files,
    ca: readFileSync(files.CAFile),
    cert: readFileSync(files.CertFile),
    key: readFileSync(files.KeyFile),
  };
}

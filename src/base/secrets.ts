import { hash, timingSafeEqual } from 'node:crypto';

/** Compares digests, so that neither a secret's length nor its first wrong character shows in the time taken. */
export function isSecret(given: string | undefined, secret: string | undefined): boolean {
  return (
    Boolean(given && secret) &&
    timingSafeEqual(hash('sha256', given ?? '', 'buffer'), hash('sha256', secret ?? '', 'buffer'))
  );
}

/** Stands in for a secret as the key of a map or set. */
export function digestOf(secret: string): string {
  return hash('sha256', secret, 'base64');
}

export function bearerToken(authorization: string | undefined): string | undefined {
  return authorization && /^bearer +(\S+)\s*$/i.exec(authorization)?.[1];
}

import { hash, timingSafeEqual } from 'node:crypto';

/** Compares digests, so that neither a secret's length nor its first wrong character shows in the time taken. */
export function isSecret(given: string | undefined, secret: string | undefined): boolean {
  return (
    Boolean(given && secret) &&
    timingSafeEqual(hash('sha256', given ?? '', 'buffer'), hash('sha256', secret ?? '', 'buffer'))
  );
}

export function bearerToken(authorization: string | undefined): string | undefined {
  return authorization && /^bearer +(\S+)\s*$/i.exec(authorization)?.[1];
}

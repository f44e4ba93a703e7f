import type { Headers } from '../base/http-client.js';

const MAX_MESSAGE_LENGTH = 300;

/** A backend's message, fit for a log: short, and without the keys that it may echo. */
export function redact(message: string, ...sent: Headers[]): string {
  const secrets = sent
    .flatMap((headers) => Object.values(headers))
    .flatMap((value) => [value, value.split(' ').at(-1) ?? '']);
  return secrets
    .filter((secret) => secret.length >= 4)
    .reduce((text, secret) => text.replaceAll(secret, '[redacted]'), message)
    .slice(0, MAX_MESSAGE_LENGTH);
}

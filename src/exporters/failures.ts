import type { Headers, HttpReply } from '../base/http-client.js';
import type { Outcome } from './batch.js';

/** What a status other than 2xx means. `message` is the backend's own. */
export function failureOf({ status, headers }: HttpReply, isRetryable: boolean, message: string): Outcome {
  const detail = `HTTP ${status}${message && `: ${message}`}`;
  if (!isRetryable) return { kind: status === 413 ? 'too-large' : 'refused', detail };
  const asked = String(headers['retry-after'] ?? '');
  const afterMs = /^\d+$/.test(asked) ? Number(asked) * 1000 : Date.parse(asked) - Date.now();
  return { kind: 'retry', detail, afterMs: afterMs > 0 ? afterMs : undefined };
}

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

import { type HttpReply, RequestTimeout } from '../base/http-client.js';
import { messageOf } from '../base/log.js';
import { Refusal } from '../base/refusal.js';
import type { PartialSuccess } from '../formats/otlp/replies.js';
import type { Failure, FailureKind, Success } from './batch.js';

// Reads what an answer claims. docs/delivery.md says which backend words it how.

/** The Collector and Honeycomb say this with 400, gRPC with RESOURCE_EXHAUSTED, and Tempo with 429. */
const SAYS_TOO_LARGE =
  /(body|entity|payload|request) (is )?too large|larger than max|batch size \(\d+ bytes\) exceeds/i;
/** Honeycomb says this with 403. */
const SAYS_THROTTLED = /throttl|rate limit/i;

const HTTP_KINDS: Record<number, FailureKind> = {
  400: 'invalid',
  401: 'unauthorized',
  403: 'unauthorized',
  404: 'not-found',
  405: 'not-found',
  408: 'timeout',
  413: 'too-large',
  422: 'invalid',
  429: 'throttled',
  501: 'not-found',
};

/** By status code, with whether OTLP lets a client try again. */
const GRPC_KINDS: Record<number, [kind: FailureKind, isRetryable: boolean]> = {
  1: ['unavailable', true],
  3: ['invalid', false],
  4: ['timeout', true],
  5: ['not-found', false],
  7: ['unauthorized', false],
  8: ['throttled', false],
  9: ['invalid', false],
  10: ['unavailable', true],
  11: ['unavailable', true],
  12: ['not-found', false],
  14: ['unavailable', true],
  15: ['unavailable', true],
  16: ['unauthorized', false],
};

export const isRetryableInOtlp = (status: number) => [429, 502, 503, 504].includes(status);
export const isRetryableAtHoneycomb = (status: number) => status === 408 || status === 429 || status >= 500;

function reworded(kind: FailureKind, message: string): FailureKind {
  if (SAYS_TOO_LARGE.test(message)) return 'too-large';
  return kind === 'unauthorized' && SAYS_THROTTLED.test(message) ? 'throttled' : kind;
}

/** For a status other than 2xx. `message` is the backend's own, fit for a log. */
export function httpFailure(
  { status, headers }: Pick<HttpReply, 'status' | 'headers'>,
  message: string,
  isRetryable: (status: number) => boolean,
): Failure {
  const asked = String(headers['retry-after'] ?? '');
  const afterMs = /^\d+$/.test(asked) ? Number(asked) * 1000 : Date.parse(asked) - Date.now();
  return {
    kind: reworded(HTTP_KINDS[status] ?? (status >= 500 ? 'unavailable' : 'refused'), message),
    detail: `HTTP ${status}${message && `: ${message}`}`,
    status,
    afterMs: afterMs > 0 ? afterMs : undefined,
    isPermanent: !isRetryable(status),
  };
}

/** `afterMs` is the reply's RetryInfo, if it has one. */
export function grpcFailure(status: number, detail: string, afterMs: number | undefined): Failure {
  // The library reports these as statuses, though no server sent one.
  if (/No connection established|Name resolution failed/.test(detail)) return { kind: 'unreachable', detail };
  const wasReset = /RST_STREAM|Failed to start HTTP\/2/.test(detail);
  const [kind, isRetryable] = GRPC_KINDS[status] ?? ['unavailable', wasReset];
  const isInvited = kind === 'throttled' && afterMs !== undefined;
  return { kind: reworded(kind, detail), detail, status, afterMs, isPermanent: !isRetryable && !isInvited };
}

/** For an attempt that got no answer. If our own code threw, it is most likely about the batch. */
export function failureOfError(error: unknown): Failure {
  const detail = messageOf(error);
  if (error instanceof RequestTimeout) return { kind: 'timeout', detail };
  if (error instanceof TypeError || error instanceof RangeError || error instanceof Refusal)
    return { kind: 'invalid', detail };
  const { code = '' } = error as NodeJS.ErrnoException;
  // A hang-up can be an answer to what was sent, as from a proxy that takes no large body.
  return { kind: /^(ECONNRESET|EPIPE|UND_ERR_SOCKET|)$/.test(code) ? 'unavailable' : 'unreachable', detail };
}

const SAYS_YES = /^"?(ok|success|accepted)"?$/i;

/** Whether the body of a 2xx is a plain yes. Some backends answer so instead of in their protocol's own way. */
export function isAcknowledgement(body: Buffer): boolean {
  const text = body.toString().trim();
  if (text === '' || text === '[]' || SAYS_YES.test(text)) return true;
  try {
    const reply = JSON.parse(text);
    const verdict = reply.success ?? reply.status ?? reply.code ?? reply.message;
    if (verdict === undefined) return /^\{\s*\}$/.test(text);
    return !reply.error && (SAYS_YES.test(verdict) || /^(true|0|2\d\d)$/.test(verdict));
  } catch {
    return false;
  }
}

/** For a 2xx from something that is no backend, such as a login page. */
export function foreignReply({ status, headers }: HttpReply): Failure {
  const type = /^[\w.+/-]{1,60}/.exec(String(headers['content-type'] ?? ''))?.[0] ?? 'a body';
  const detail = `HTTP ${status} with ${type}, which is not a backend's reply: check the exporter's Endpoint`;
  return { kind: 'refused', detail, status, isPermanent: true };
}

/** For a batch that an OTLP backend took. */
export function otlpSuccess(partial: PartialSuccess | undefined, forLog: (message: string) => string): Success {
  return { kind: 'sent', rejected: partial?.rejected, detail: partial?.errorMessage && forLog(partial.errorMessage) };
}

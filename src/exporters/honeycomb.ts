import { type Compression, compress } from '../base/compression.js';
import { contentHeaders, type HttpClient, type HttpReply } from '../base/http-client.js';
import { MsgpackReader } from '../formats/honeycomb/msgpack.js';
import { type AnyValue, toJson } from '../formats/otlp/any-value.js';
import type { Outcome, Transport } from './batch.js';
import { foreignReply, httpFailure, isAcknowledgement, isRetryableAtHoneycomb } from './classify.js';
import { otlpHttpTransport } from './otlp-http.js';
import { redact } from './redact.js';

/** These are about the key or the dataset, not the event. */
const ROUTE_STATUSES = [401, 403, 404];

/** `errorFields` are logged from the first event of a batch that Honeycomb refuses. */
export function honeycombTransport(
  client: HttpClient,
  compression: Compression,
  errorFields: readonly string[],
): Transport {
  const forMetrics = otlpHttpTransport(client, compression);
  const content = contentHeaders('application/msgpack', compression);
  return {
    async send(route, body, entries, signal) {
      if (route.format === 'metrics') return forMetrics.send(route, body, entries, signal);
      const path = `/1/batch/${encodeURIComponent(Buffer.from(route.dataset).toString())}`;
      const reply = await client.request('POST', path, { ...route.headers, ...content }, compress(compression, body), {
        signal,
      });
      const forLog = (message: string) => redact(message, client.headers, route.headers);
      const placeOf = (entry: number) =>
        ` (${forLog(`dataset ${route.dataset}${fieldsOf(body, entry, errorFields)}`)})`;
      if (reply.status < 200 || reply.status >= 300) {
        const failure = httpFailure(reply, forLog(reply.body.toString()), isRetryableAtHoneycomb);
        return { ...failure, detail: failure.detail + placeOf(0) };
      }
      const statuses = statusesOf(reply);
      if (statuses) return outcomeOf(statuses, entries, forLog, placeOf);
      // Something that stands in for Honeycomb may answer without statuses.
      return isAcknowledgement(reply.body) ? { kind: 'sent' } : foreignReply(reply);
    },
    close: () => client.close(),
  };
}

interface EventStatus {
  readonly status?: unknown;
  readonly error?: unknown;
}

function outcomeOf(
  statuses: (EventStatus | null)[],
  entries: number,
  forLog: (message: string) => string,
  placeOf: (entry: number) => string,
): Outcome {
  // An event without a status counts as a server error, as in Refinery.
  const statusAt = (entry: number) => Number(statuses[entry]?.status) || 500;
  const refusedAt = new Set<number>();
  const retryAt = new Set<number>();
  for (let entry = 0; entry < entries; entry++) {
    const status = statusAt(entry);
    if (status >= 300)
      (isRetryableAtHoneycomb(status) || ROUTE_STATUSES.includes(status) ? retryAt : refusedAt).add(entry);
  }
  const [first] = refusedAt.size > 0 ? refusedAt : retryAt;
  if (first === undefined) return { kind: 'sent' };
  const message = forLog(String(statuses[first]?.error ?? ''));
  const detail = `event status ${statusAt(first)}: ${message}${placeOf(first)}`;
  if (retryAt.size < entries) return { kind: 'sent', refusedAt, retryAt, detail };
  return { ...httpFailure({ status: statusAt(first), headers: {} }, message, isRetryableAtHoneycomb), detail };
}

function statusesOf({ headers, body }: HttpReply): EventStatus[] | undefined {
  try {
    const isMsgpack = String(headers['content-type']).includes('msgpack');
    const statuses = JSON.parse(isMsgpack ? toJson(new MsgpackReader(body).decodeNext(), true) : body.toString());
    return Array.isArray(statuses) && statuses.length > 0 ? statuses : undefined;
  } catch {
    return undefined;
  }
}

function fieldsOf(batch: Buffer, entry: number, names: readonly string[]): string {
  const reader = new MsgpackReader(batch);
  reader.next();
  for (let skipped = 0; skipped < entry; skipped++) {
    reader.next();
    reader.skipMembers(0);
  }
  const data = (reader.decodeNext() as Map<string, AnyValue>).get('data') as Map<string, AnyValue>;
  return names.map((name) => (data.has(name) ? `, ${name}=${toJson(data.get(name), true)}` : '')).join('');
}

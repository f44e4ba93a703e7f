import { type Compression, compress } from '../base/compression.js';
import { contentHeaders, type HttpClient, type HttpReply } from '../base/http-client.js';
import { MsgpackReader } from '../formats/honeycomb/msgpack.js';
import { type AnyValue, toJson } from '../formats/otlp/any-value.js';
import type { Outcome, Transport } from './batch.js';
import { failureOf, redact } from './failures.js';
import { otlpHttpTransport } from './otlp-http.js';

const isRetryable = (status: number) => status === 408 || status === 429 || status >= 500;

/** `errorFields` are logged from the first event of a batch that Honeycomb refuses. */
export function honeycombTransport(
  client: HttpClient,
  compression: Compression,
  errorFields: readonly string[],
): Transport {
  const forMetrics = otlpHttpTransport(client, compression);
  const content = contentHeaders('application/msgpack', compression);
  return {
    async send(route, body, entries) {
      if (route.format === 'metrics') return forMetrics.send(route, body, entries);
      const path = `/1/batch/${encodeURIComponent(Buffer.from(route.dataset).toString())}`;
      const reply = await client.request('POST', path, { ...route.headers, ...content }, compress(compression, body));
      const describe = (message: string, entry: number) =>
        `${redact(message, client.headers, route.headers)} (${redact(`dataset ${route.dataset}${fieldsOf(body, entry, errorFields)}`, route.headers)})`;
      if (reply.status < 200 || reply.status >= 300)
        return failureOf(reply, isRetryable(reply.status), describe(reply.body.toString(), 0));
      return outcomeOf(statusesOf(reply), entries, describe);
    },
    close: () => client.close(),
  };
}

interface EventStatus {
  readonly status?: unknown;
  readonly error?: unknown;
}

function outcomeOf(
  statuses: (EventStatus | null)[] | undefined,
  entries: number,
  describe: (message: string, entry: number) => string,
): Outcome {
  // A 200 without statuses is from something that stands in for Honeycomb, and means that it has the events.
  if (!statuses) return { kind: 'sent' };
  const refusedAt = new Set<number>();
  const retryAt = new Set<number>();
  for (let entry = 0; entry < entries; entry++) {
    const status = Number(statuses[entry]?.status);
    if (!(status >= 200 && status < 300)) (isRetryable(status) ? retryAt : refusedAt).add(entry);
  }
  const [first] = refusedAt.size > 0 ? refusedAt : retryAt;
  if (first === undefined) return { kind: 'sent' };
  const { status = 'none', error = '' } = statuses[first] ?? {};
  return { kind: 'sent', refusedAt, retryAt, detail: describe(`event status ${status}: ${error}`, first) };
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

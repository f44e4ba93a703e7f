import { type Compression, compress } from '../base/compression.js';
import { contentHeaders, type HttpClient } from '../base/http-client.js';
import { decodeResponse, decodeStatus } from '../formats/otlp/replies.js';
import type { Signal } from '../formats/record.js';
import type { Transport } from './batch.js';
import { failureOf, redact } from './failures.js';

const RETRYABLE = [429, 502, 503, 504];

/** Posts to `path` below the client's URL, which by default is OTLP's path for each signal. */
export function otlpHttpTransport(client: HttpClient, compression: Compression, path?: string): Transport {
  const content = contentHeaders('application/x-protobuf', compression);
  return {
    async send(route, body) {
      const headers = { ...route.headers, ...content };
      const reply = await client.request('POST', path ?? `/v1/${route.format}`, headers, compress(compression, body));
      const forLog = (message: string) => redact(message, client.headers, route.headers);
      if (reply.status >= 200 && reply.status < 300) {
        const partial = decodeResponse(route.format as Signal, reply.body);
        return { kind: 'sent', rejected: partial?.rejected, detail: partial && forLog(partial.errorMessage) };
      }
      const status = /protobuf/.test(String(reply.headers['content-type'])) ? decodeStatus(reply.body) : undefined;
      return failureOf(reply, RETRYABLE.includes(reply.status), forLog(status?.message ?? reply.body.toString()));
    },
    close: () => client.close(),
  };
}

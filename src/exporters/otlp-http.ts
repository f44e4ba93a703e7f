import { type Compression, compress } from '../base/compression.js';
import { contentHeaders, type HttpClient } from '../base/http-client.js';
import { decodeResponse, decodeStatus } from '../formats/otlp/replies.js';
import type { Signal } from '../formats/record.js';
import type { Transport } from './batch.js';
import { foreignReply, httpFailure, isAcknowledgement, isRetryableInOtlp, otlpSuccess } from './classify.js';
import { redact } from './redact.js';

/** Posts to `path` below the client's URL, which by default is OTLP's path for each signal. */
export function otlpHttpTransport(client: HttpClient, compression: Compression, path?: string): Transport {
  const content = contentHeaders('application/x-protobuf', compression);
  return {
    async send(route, body, _entries, signal) {
      const headers = { ...route.headers, ...content };
      const reply = await client.request('POST', path ?? `/v1/${route.format}`, headers, compress(compression, body), {
        signal,
      });
      const forLog = (message: string) => redact(message, client.headers, route.headers);
      if (reply.status >= 200 && reply.status < 300) {
        const partial = decodeResponse(route.format as Signal, reply.body);
        return partial || isAcknowledgement(reply.body) ? otlpSuccess(partial, forLog) : foreignReply(reply);
      }
      const status = /protobuf/.test(String(reply.headers['content-type'])) ? decodeStatus(reply.body) : undefined;
      return httpFailure(reply, forLog(status?.message ?? reply.body.toString()), isRetryableInOtlp);
    },
    close: () => client.close(),
  };
}

import { status } from '@grpc/grpc-js';
import type { Log } from '../base/log.js';
import type { ExporterConfig } from '../config/exporter-schema.js';
import { decodeResponse, decodeStatus, GRPC_PATHS } from '../formats/otlp/replies.js';
import type { Signal } from '../formats/record.js';
import type { Outcome, Route, Transport } from './batch.js';
import { redact } from './failures.js';
import { GrpcChannel, type GrpcReply } from './grpc-channel.js';

const RETRYABLE = [
  status.CANCELLED,
  status.DEADLINE_EXCEEDED,
  status.ABORTED,
  status.OUT_OF_RANGE,
  status.UNAVAILABLE,
  status.DATA_LOSS,
];

export class OtlpGrpcTransport implements Transport {
  private readonly channel: GrpcChannel;

  constructor(config: ExporterConfig, log: Log) {
    this.channel = new GrpcChannel(config, log);
  }

  async send(route: Route, body: Buffer): Promise<Outcome> {
    const signal = route.format as Signal;
    const reply = await this.channel.call(GRPC_PATHS[signal], route.headers, body);
    const forLog = (message: string) => redact(message, this.channel.headers, route.headers);
    if (reply.code !== status.OK) return failureOf(reply, forLog(reply.message));
    const partial = decodeResponse(signal, reply.body);
    return { kind: 'sent', rejected: partial?.rejected, detail: partial && forLog(partial.errorMessage) };
  }

  close(): Promise<void> {
    return this.channel.close();
  }
}

function failureOf({ code, message, details }: GrpcReply, detail: string): Outcome {
  const afterMs = details && decodeStatus(details)?.retryAfterMs;
  if (code === status.RESOURCE_EXHAUSTED)
    return afterMs === undefined ? { kind: 'too-large', detail } : { kind: 'retry', detail, afterMs };
  // The library reports a stream that was reset, which is a disconnect without a reply, as INTERNAL.
  const wasReset = code === status.INTERNAL && /RST_STREAM|Failed to start HTTP\/2/.test(message);
  return RETRYABLE.includes(code) || wasReset ? { kind: 'retry', detail, afterMs } : { kind: 'refused', detail };
}

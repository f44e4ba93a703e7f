import { status } from '@grpc/grpc-js';
import type { Log } from '../base/log.js';
import type { ExporterConfig } from '../config/exporter-schema.js';
import { decodeResponse, decodeStatus, GRPC_PATHS } from '../formats/otlp/replies.js';
import type { Signal } from '../formats/record.js';
import type { Outcome, Route, Transport } from './batch.js';
import { grpcFailure, otlpSuccess } from './classify.js';
import { GrpcChannel } from './grpc-channel.js';
import { redact } from './redact.js';

export class OtlpGrpcTransport implements Transport {
  private readonly channel: GrpcChannel;

  constructor(config: ExporterConfig, log: Log) {
    this.channel = new GrpcChannel(config, log);
  }

  async send(route: Route, body: Buffer, _entries: number, abort?: AbortSignal): Promise<Outcome> {
    const signal = route.format as Signal;
    const {
      code,
      message,
      details,
      body: reply,
    } = await this.channel.call(GRPC_PATHS[signal], route.headers, body, abort);
    const forLog = (text: string) => redact(text, this.channel.headers, route.headers);
    if (code === status.OK) return otlpSuccess(decodeResponse(signal, reply), forLog);
    return grpcFailure(code, forLog(message), details && decodeStatus(details)?.retryAfterMs);
  }

  close(): Promise<void> {
    return this.channel.close();
  }
}

import { NO_BYTES } from '../../base/buffer-pool.js';
import type { Signal } from '../record.js';
import { messageType } from './schema.js';

// The small messages of OTLP's replies, in both directions.

const RESPONSE = messageType('ExportResponse');
const STATUS = messageType('RpcStatus');
const RETRY_INFO = messageType('RetryInfo');
const RETRY_INFO_URL = 'type.googleapis.com/google.rpc.RetryInfo';
const PARTIAL_SUCCESS_TAG = 0x0a;
const REJECTED_KEYS = { traces: 'rejectedSpans', logs: 'rejectedLogRecords', metrics: 'rejectedDataPoints' };

export const GRPC_PATHS: Record<Signal, string> = {
  traces: '/opentelemetry.proto.collector.trace.v1.TraceService/Export',
  logs: '/opentelemetry.proto.collector.logs.v1.LogsService/Export',
  metrics: '/opentelemetry.proto.collector.metrics.v1.MetricsService/Export',
};

export interface PartialSuccess {
  readonly rejected: number;
  readonly errorMessage: string;
}

export function encodeResponse(partialSuccess: PartialSuccess | undefined): Uint8Array {
  return partialSuccess ? RESPONSE.encode({ partialSuccess }).finish() : NO_BYTES;
}

export function responseJson(signal: Signal, partial: PartialSuccess | undefined): string {
  if (!partial) return '{}';
  const { rejected, errorMessage } = partial;
  return JSON.stringify({ partialSuccess: { [REJECTED_KEYS[signal]]: String(rejected), errorMessage } });
}

const FULL_SUCCESS: PartialSuccess = { rejected: 0, errorMessage: '' };

/** Undefined if the body is not an export response, in protobuf or JSON. */
export function decodeResponse(signal: Signal, body: Buffer): PartialSuccess | undefined {
  if (body.length === 0) return FULL_SUCCESS;
  return (body[0] === PARTIAL_SUCCESS_TAG && fromProtobuf(body)) || fromJson(signal, body);
}

function fromProtobuf(body: Buffer): PartialSuccess | undefined {
  try {
    const { rejected, errorMessage } = RESPONSE.toObject(RESPONSE.decode(body), { longs: Number }).partialSuccess;
    return partialSuccessFrom(rejected, errorMessage);
  } catch {
    return undefined;
  }
}

function fromJson(signal: Signal, body: Buffer): PartialSuccess | undefined {
  try {
    // Protobuf's JSON may spell its keys either way.
    const reply = JSON.parse(body.toString().replace(/_([a-z])(?=\w*"\s*:)/g, (_, letter) => letter.toUpperCase()));
    if (!('partialSuccess' in reply)) return undefined;
    return partialSuccessFrom(reply.partialSuccess?.[REJECTED_KEYS[signal]], reply.partialSuccess?.errorMessage);
  } catch {
    return undefined;
  }
}

function partialSuccessFrom(rejected: unknown, message: unknown): PartialSuccess {
  return { rejected: Math.max(0, Number(rejected) || 0), errorMessage: String(message ?? '') };
}

export function encodeStatus(code: number, message: string, retryAfterSeconds?: number): Uint8Array {
  const retry = RETRY_INFO.encode({ retryDelay: { seconds: retryAfterSeconds } }).finish();
  const details = retryAfterSeconds === undefined ? [] : [{ typeUrl: RETRY_INFO_URL, value: retry }];
  return STATUS.encode({ code, message, details }).finish();
}

export function decodeStatus(body: Uint8Array): { message: string; retryAfterMs?: number } | undefined {
  try {
    const status = STATUS.toObject(STATUS.decode(body), { defaults: true, arrays: true });
    const details: { typeUrl: string; value: Uint8Array }[] = status.details;
    const retry = details.find((detail) => detail.typeUrl === RETRY_INFO_URL);
    if (!retry) return { message: status.message };
    const { retryDelay } = RETRY_INFO.toObject(RETRY_INFO.decode(retry.value), { longs: Number });
    return { message: status.message, retryAfterMs: (retryDelay?.seconds ?? 0) * 1e3 + (retryDelay?.nanos ?? 0) / 1e6 };
  } catch {
    return undefined;
  }
}

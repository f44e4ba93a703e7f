import type { IncomingMessage, ServerResponse } from 'node:http';
import type { FastifyReply } from 'fastify';
import type { Pooled } from '../base/buffer-pool.js';
import { compressionOf } from './body.js';
import type { ReceiverContext } from './context.js';
import { RETRY_AFTER_SECONDS } from './refusals.js';

export function mediaTypeOf({ headers }: IncomingMessage): string {
  return (headers['content-type'] ?? '').split(';', 1)[0].trim().toLowerCase();
}

export function declaredBytesOf({ headers }: IncomingMessage): number | undefined {
  return headers['content-length'] === undefined ? undefined : Number(headers['content-length']);
}

/** The request's body, inflated. */
export async function readHttpBody(request: IncomingMessage, { bodies, config }: ReceiverContext): Promise<Pooled> {
  const compression = compressionOf(request.headers['content-encoding']);
  const maxBytes = config().Network.MaxRequestSize;
  const body = await bodies.read(request, { maxBytes, declaredBytes: declaredBytesOf(request) });
  return bodies.inflate(body, compression, maxBytes);
}

export function answer(response: ServerResponse, status: number, type: string, body: Uint8Array | string): void {
  const headers = { 'content-type': type, 'content-length': Buffer.byteLength(body) };
  response
    .writeHead(status, status === 503 ? { ...headers, 'retry-after': String(RETRY_AFTER_SECONDS) } : headers)
    .end(body);
}

/** Refinery's form of error, which its clients and scripts expect. */
export function errorBody(error: string): object {
  return { source: 'refinery', error };
}

export function sendError(reply: FastifyReply, status: number, error: string): FastifyReply {
  return reply.code(status).send(errorBody(error));
}

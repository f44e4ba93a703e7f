import type { IncomingMessage, ServerResponse } from 'node:http';
import type { FastifyReply } from 'fastify';
import type { Pooled } from '../base/buffer-pool.js';
import { type BodyReader, compressionOf } from './body.js';
import type { ReceiverContext } from './context.js';
import { RETRY_AFTER_SECONDS } from './refusals.js';

export function mediaTypeOf({ headers }: IncomingMessage): string {
  return (headers['content-type'] ?? '').split(';', 1)[0].trim().toLowerCase();
}

/** The request's body as it was sent. */
export function readRawBody(
  request: IncomingMessage,
  response: ServerResponse,
  bodies: BodyReader,
  maxBytes: number,
): Promise<Pooled> {
  const declared = request.headers['content-length'];
  return bodies.read(request, {
    maxBytes,
    declaredBytes: declared === undefined ? undefined : Number(declared),
    onEvict() {
      response.shouldKeepAlive = false;
    },
  });
}

/** The request's body, inflated. */
export async function readHttpBody(
  request: IncomingMessage,
  response: ServerResponse,
  { bodies, config }: ReceiverContext,
): Promise<Pooled> {
  const compression = compressionOf(request.headers['content-encoding']);
  const maxBytes = config().Network.MaxRequestSize;
  return bodies.inflate(await readRawBody(request, response, bodies, maxBytes), compression, maxBytes);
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
  if (status === 503) reply.header('retry-after', RETRY_AFTER_SECONDS);
  return reply.code(status).send(errorBody(error));
}

import { isIPv6, type Socket } from 'node:net';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { HttpClient, HttpReply } from '../base/http-client.js';
import { messageOf } from '../base/log.js';
import { Refusal } from '../base/refusal.js';
import type { ReceiverContext } from './context.js';
import { readRawBody, sendError } from './http-messages.js';
import { STATUSES } from './refusals.js';

/** Headers that belong to one connection, and the one that opens our own `/query`. */
const NOT_RELAYED =
  /^(host|connection|keep-alive|te|trailer|transfer-encoding|upgrade|expect|content-length|proxy-.*|x-honeycomb-refinery-query)$/;

function relayed(headers: HttpReply['headers']): Record<string, string> {
  return Object.fromEntries(
    Object.entries(headers).flatMap(([name, value]) => (NOT_RELAYED.test(name) ? [] : [[name, String(value)]])),
  );
}

function senderOf({ remoteAddress = '', remotePort }: Socket): string {
  // A listener for both families sees an IPv4 sender as ::ffff:a.b.c.d.
  const host = remoteAddress.replace(/^::ffff:(?=\d+\.)/, '');
  return `${isIPv6(host) ? `[${host}]` : host}:${remotePort}`;
}

/** Passes a request that is not ours on to Honeycomb as it is, so that markers and `/1/auth` work through the proxy. */
export async function relay(
  { raw, method, url, headers, socket }: FastifyRequest,
  reply: FastifyReply,
  upstream: HttpClient,
  context: ReceiverContext,
): Promise<FastifyReply> {
  const { bodies, tally, config } = context;
  if (!url.startsWith('/')) return sendError(reply, 400, 'the request must name a path');
  const forwardedFor = [headers['x-forwarded-for'], senderOf(socket)].filter(Boolean).join(', ');
  try {
    const body = await readRawBody(raw, reply.raw, bodies, config().Network.MaxRequestSize);
    const answer = await bodies.lend(body, (bytes, eviction) =>
      upstream.requestOnce(method, url, { ...relayed(headers), 'x-forwarded-for': forwardedFor }, bytes, eviction),
    );
    tally.relayed++;
    return reply.code(answer.status).headers(relayed(answer.headers)).send(answer.body);
  } catch (error) {
    if (error instanceof Refusal) return sendError(reply, STATUSES[error.kind].http, error.message);
    return sendError(reply, 503, `upstream target unavailable: ${messageOf(error)}`);
  }
}

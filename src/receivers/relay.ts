import { isIPv6, type Socket } from 'node:net';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { HttpClient, HttpReply } from '../base/http-client.js';
import { messageOf } from '../base/log.js';
import { Refusal } from '../base/refusal.js';
import { bearerToken, isSecret } from '../base/secrets.js';
import type { ReceiverContext } from './context.js';
import { readRawBody, sendError } from './http-messages.js';
import { segmentsOf } from './paths.js';
import { noteRefusal, STATUSES } from './refusals.js';

/** Headers that belong to one connection, and the one that opens our own `/query`. */
const NOT_RELAYED =
  /^(host|connection|keep-alive|te|trailer|transfer-encoding|upgrade|expect|content-length|proxy-.*|x-honeycomb-refinery-query)$/;

const KEY_HEADER = 'x-honeycomb-team';
const SAMPLED_ROUTES = ['v1/traces', 'v1/logs', '1/batch', '1/events'];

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

/** The status and message for a request that is never relayed, whoever sends it. */
function objectionTo({ method, url }: FastifyRequest): [status: number, message: string] | undefined {
  const segments = segmentsOf(url);
  if (!url.startsWith('/')) return [400, 'the request must name a path'];
  // It could lead out of the endpoint's own path, with the operator's credentials.
  if (segments.includes('..')) return [400, 'the path has a ".." in it: send it resolved'];
  // Its answer would quote the operator's headers.
  if (method === 'TRACE') return [405, 'TRACE is not relayed: use another method'];
  // Honeycomb might take these, unsampled.
  if (method === 'POST' && SAMPLED_ROUTES.includes(segments.slice(0, 2).join('/')))
    return [404, 'no such route: use /v1/traces, /v1/logs, /1/batch/{dataset} or /1/events/{dataset}'];
  return undefined;
}

/** Says how to send a request on. Throws a `Refusal` unless the sender passes the gate. */
async function admit(
  { method, url, headers, socket }: FastifyRequest,
  upstream: HttpClient,
  { gate, config }: ReceiverContext,
): Promise<{ headers: Record<string, string>; isAnonymous: boolean }> {
  const sent = relayed(headers);
  if (isSecret(bearerToken(sent.authorization), config().Debugging.QueryAuthToken)) delete sent.authorization;
  const { given, replaced } = await gate.keysOf(sent);
  // `SendKey` is for data. On other routes it could read or change the operator's account.
  const isMetrics = method === 'POST' && url.split('?', 1)[0] === '/v1/metrics';
  const key = isMetrics ? replaced : given;
  if (isMetrics) {
    if (bearerToken(sent.authorization) === given) delete sent.authorization;
    delete sent['x-hny-team'];
  }
  // A key among the operator's headers must not stand in for one that the sender gave under another name.
  if (key !== '' && (isMetrics || KEY_HEADER in upstream.headers)) sent[KEY_HEADER] = key;
  sent['x-forwarded-for'] = [headers['x-forwarded-for'], senderOf(socket)].filter(Boolean).join(', ');
  return { headers: sent, isAnonymous: key === '' };
}

/** Passes a request that is not ours on to Honeycomb, so that markers and `/1/auth` work through the proxy. */
export async function relay(
  request: FastifyRequest,
  reply: FastifyReply,
  upstream: HttpClient,
  context: ReceiverContext,
): Promise<FastifyReply> {
  const { bodies, tally, log, config } = context;
  const { raw, method, url } = request;
  try {
    const { headers, isAnonymous } = await admit(request, upstream, context);
    const objection = objectionTo(request);
    if (objection) return sendError(reply, ...objection);
    const body = await readRawBody(raw, reply.raw, bodies, config().Network.MaxRequestSize);
    const answer = await bodies.lend(body, (bytes, signal) =>
      upstream.requestOnce(method, url, headers, bytes, { signal, isAnonymous }),
    );
    tally.relayed++;
    return reply.code(answer.status).headers(relayed(answer.headers)).send(answer.body);
  } catch (error) {
    if (!(error instanceof Refusal)) return sendError(reply, 503, `upstream target unavailable: ${messageOf(error)}`);
    const { kind, message } = noteRefusal(error, tally, log);
    return sendError(reply, STATUSES[kind].http, message);
  }
}

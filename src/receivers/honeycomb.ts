import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { Refusal } from '../base/refusal.js';
import type { Receipt } from '../decision/core.js';
import { batchOfOne, msgpackFromJson } from '../formats/honeycomb/from-json.js';
import type { ReceiverContext } from './context.js';
import { mediaTypeOf, readHttpBody, sendError } from './http-server.js';
import { noteRefusal, RETRY_AFTER_SECONDS, STATUSES } from './refusals.js';

type EventsRequest = FastifyRequest<{ Params: { dataset: string } }>;

const ACCEPTED = '{"status":202}';

export function addHoneycombRoutes(app: FastifyInstance, context: ReceiverContext): void {
  app.post('/1/events/:dataset', (request: EventsRequest, reply) => {
    void receive('event', request, reply, context);
  });
  app.post('/1/batch/:dataset', (request: EventsRequest, reply) => {
    void receive('batch', request, reply, context);
  });
}

async function receive(
  protocol: 'event' | 'batch',
  { raw, params, headers }: EventsRequest,
  reply: FastifyReply,
  context: ReceiverContext,
): Promise<void> {
  const { gate, intake, bodies, tally, log } = context;
  try {
    if (params.dataset === '') throw new Refusal('malformed', 'the path names no dataset');
    const origin = await gate.originOf('events', headers, params.dataset);
    let body = await readHttpBody(raw, context);
    if (!/^application\/(x-)?msgpack$/.test(mediaTypeOf(raw))) body = bodies.convert(body, msgpackFromJson);
    if (protocol === 'event') {
      const [time = '', rate = ''] = [headers['x-honeycomb-event-time'], headers['x-honeycomb-samplerate']];
      body = bodies.convert(body, (data) => batchOfOne(data, String(time), String(rate)));
    }
    const receipt = await intake.accept({ format: 'events', origin, body });
    if (protocol === 'event' && receipt.rejected.size > 0) throw new Refusal('malformed', 'it has no fields');
    tally.noteAccepted('events', protocol, receipt);
    reply.type('application/json').send(protocol === 'batch' ? statusesOf(receipt) : '');
  } catch (error) {
    const { kind, message } = noteRefusal(error, tally, log);
    const prefix = protocol === 'batch' ? 'failed to parse event within batch' : 'failed to parse event';
    if (kind === 'unavailable') reply.header('retry-after', RETRY_AFTER_SECONDS);
    sendError(reply, STATUSES[kind].http, kind === 'malformed' ? `${prefix}: ${message}` : message);
  }
}

function statusesOf({ offered, rejected }: Receipt): string {
  if (rejected.size === 0) return `[${`${ACCEPTED},`.repeat(offered).slice(0, -1)}]`;
  const statusAt = (position: number) =>
    rejected.has(position) ? JSON.stringify({ status: 400, error: rejected.get(position) }) : ACCEPTED;
  return `[${Array.from({ length: offered }, (_, position) => statusAt(position))}]`;
}

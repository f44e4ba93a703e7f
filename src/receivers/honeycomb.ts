import type { IncomingMessage, ServerResponse } from 'node:http';
import { Refusal } from '../base/refusal.js';
import { batchOfOne, msgpackFromJson } from '../formats/honeycomb/from-json.js';
import type { Receipt } from '../holder/intake.js';
import type { ReceiverContext } from './context.js';
import { answer, errorBody, mediaTypeOf, readHttpBody } from './http-messages.js';
import type { DataHandler, DataRoutes } from './http-server.js';
import { noteRefusal, STATUSES } from './refusals.js';

const ACCEPTED = '{"status":202}';
const MIN_CONVERTED_BYTES = 24 * 2 ** 20;

export function honeycombRoutes(context: ReceiverContext): DataRoutes {
  return new Map<string, DataHandler>([
    ['/1/events/:dataset', (request, response, dataset) => receive('event', dataset, request, response, context)],
    ['/1/batch/:dataset', (request, response, dataset) => receive('batch', dataset, request, response, context)],
  ]);
}

async function receive(
  protocol: 'event' | 'batch',
  dataset: string,
  request: IncomingMessage,
  response: ServerResponse,
  context: ReceiverContext,
): Promise<void> {
  const { gate, intake, bodies, tally, log } = context;
  const { headers } = request;
  try {
    if (dataset === '') throw new Refusal('malformed', 'the path names no dataset');
    const origin = await gate.originOf('events', headers, dataset);
    let body = await readHttpBody(request, response, context);
    // A number takes more room in msgpack than its digits do, though not twice as much in real events.
    const maxBytes = Math.max(2 * body.length, MIN_CONVERTED_BYTES);
    if (!/^application\/(x-)?msgpack$/.test(mediaTypeOf(request)))
      body = bodies.convert(body, (json) => msgpackFromJson(json, maxBytes));
    if (protocol === 'event') {
      const [time = '', rate = ''] = [headers['x-honeycomb-event-time'], headers['x-honeycomb-samplerate']];
      body = bodies.convert(body, (data) => batchOfOne(data, String(time), String(rate)));
    }
    const receipt = await intake.accept({ format: 'events', origin, body });
    if (protocol === 'event' && receipt.rejected.size > 0) throw new Refusal('malformed', 'it has no fields');
    tally.noteAccepted('events', protocol, receipt);
    answer(response, 200, 'application/json', protocol === 'batch' ? statusesOf(receipt) : '');
  } catch (error) {
    const { kind, message } = noteRefusal(error, tally, log);
    const prefix = protocol === 'batch' ? 'failed to parse event within batch' : 'failed to parse event';
    answer(
      response,
      STATUSES[kind].http,
      'application/json',
      JSON.stringify(errorBody(kind === 'malformed' ? `${prefix}: ${message}` : message)),
    );
  }
}

function statusesOf({ offered, rejected }: Receipt): string {
  if (rejected.size === 0) return `[${`${ACCEPTED},`.repeat(offered).slice(0, -1)}]`;
  const statusAt = (position: number) =>
    rejected.has(position) ? JSON.stringify({ status: 400, error: rejected.get(position) }) : ACCEPTED;
  return `[${Array.from({ length: offered }, (_, position) => statusAt(position))}]`;
}

import type { IncomingMessage, ServerResponse } from 'node:http';
import { Refusal } from '../base/refusal.js';
import { otlpFromJson } from '../formats/otlp/from-json.js';
import { encodeResponse, encodeStatus, responseJson } from '../formats/otlp/replies.js';
import type { Signal } from '../formats/record.js';
import type { ReceiverContext } from './context.js';
import { answer, mediaTypeOf, readHttpBody } from './http-messages.js';
import type { DataRoutes } from './http-server.js';
import { partialSuccessOf } from './intake.js';
import { noteRefusal, STATUSES } from './refusals.js';

const JSON_TYPE = 'application/json';
const PROTOBUF_TYPES = ['application/x-protobuf', 'application/protobuf'];

export function otlpRoutes(signals: readonly Signal[], context: ReceiverContext): DataRoutes {
  return new Map(
    signals.map((signal) => [`/v1/${signal}`, (request, response) => receive(signal, request, response, context)]),
  );
}

async function receive(
  signal: Signal,
  request: IncomingMessage,
  response: ServerResponse,
  context: ReceiverContext,
): Promise<void> {
  const { gate, intake, bodies, tally, log } = context;
  const type = mediaTypeOf(request);
  const isProtobuf = PROTOBUF_TYPES.includes(type);
  const replyType = isProtobuf ? type : JSON_TYPE;
  try {
    if (!isProtobuf && type !== JSON_TYPE) {
      throw new Refusal('unsupported', `the Content-Type must be ${PROTOBUF_TYPES[0]} or ${JSON_TYPE}`);
    }
    const origin = await gate.originOf(signal, request.headers);
    const received = await readHttpBody(request, response, context);
    const body = isProtobuf ? received : bodies.convert(received, (json) => otlpFromJson(signal, json));
    const receipt = await intake.accept({ format: signal, origin, body });
    tally.noteAccepted(signal, isProtobuf ? 'http_proto' : 'http_json', receipt);
    const partial = partialSuccessOf(receipt);
    answer(response, 200, replyType, isProtobuf ? encodeResponse(partial) : responseJson(signal, partial));
  } catch (error) {
    const { kind, message } = noteRefusal(error, tally, log);
    const { http, grpc: code } = STATUSES[kind];
    answer(response, http, replyType, isProtobuf ? encodeStatus(code, message) : JSON.stringify({ code, message }));
  }
}

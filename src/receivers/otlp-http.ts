import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { Refusal } from '../base/refusal.js';
import { otlpFromJson } from '../formats/otlp/from-json.js';
import { encodeResponse, encodeStatus, responseJson } from '../formats/otlp/replies.js';
import type { Signal } from '../formats/record.js';
import type { ReceiverContext } from './context.js';
import { mediaTypeOf, readHttpBody } from './http-server.js';
import { partialSuccessOf } from './intake.js';
import { noteRefusal, RETRY_AFTER_SECONDS, STATUSES } from './refusals.js';

const JSON_TYPE = 'application/json';
const PROTOBUF_TYPES = ['application/x-protobuf', 'application/protobuf'];

export function addOtlpRoutes(app: FastifyInstance, signals: readonly Signal[], context: ReceiverContext): void {
  for (const signal of signals) {
    app.post(`/v1/${signal}`, (request, reply) => {
      void receive(signal, request, reply, context);
    });
    app.route({
      method: ['GET', 'PUT', 'PATCH', 'DELETE'],
      url: `/v1/${signal}`,
      handler: (_request, reply) => reply.code(405).header('allow', 'POST').send({ code: 12, message: 'use POST' }),
    });
  }
}

async function receive(
  signal: Signal,
  { raw }: FastifyRequest,
  reply: FastifyReply,
  context: ReceiverContext,
): Promise<void> {
  const { gate, intake, bodies, tally, log } = context;
  const type = mediaTypeOf(raw);
  const isProtobuf = PROTOBUF_TYPES.includes(type);
  // Sent as bytes, so that the type is mirrored without a charset.
  const answer = (body: Uint8Array | string) => reply.type(isProtobuf ? type : JSON_TYPE).send(Buffer.from(body));
  try {
    if (!isProtobuf && type !== JSON_TYPE) {
      throw new Refusal('unsupported', `the Content-Type must be ${PROTOBUF_TYPES[0]} or ${JSON_TYPE}`);
    }
    const origin = await gate.originOf(signal, raw.headers);
    const received = await readHttpBody(raw, context);
    const body = isProtobuf ? received : bodies.convert(received, (json) => otlpFromJson(signal, json));
    const receipt = await intake.accept({ format: signal, origin, body });
    tally.noteAccepted(signal, isProtobuf ? 'http_proto' : 'http_json', receipt);
    const partial = partialSuccessOf(receipt);
    answer(isProtobuf ? encodeResponse(partial) : responseJson(signal, partial));
  } catch (error) {
    const { kind, message } = noteRefusal(error, tally, log);
    const { http, grpc: code } = STATUSES[kind];
    if (kind === 'unavailable') reply.header('retry-after', RETRY_AFTER_SECONDS);
    reply.code(http);
    answer(isProtobuf ? encodeStatus(code, message) : JSON.stringify({ code, message }));
  }
}

import type { IncomingMessage, ServerResponse } from 'node:http';
import { pooledCopy, viewOf } from '../../base/buffer-pool.js';
import { Refusal } from '../../base/refusal.js';
import { bearerToken, isSecret } from '../../base/secrets.js';
import type { Arrival, Origin } from '../../formats/record.js';
import { internOrigin } from '../../formats/record.js';
import { smallBodies } from '../../receivers/body.js';
import type { ReceiverContext } from '../../receivers/context.js';
import { answer, errorBody, readRawBody } from '../../receivers/http-messages.js';
import type { DataHandler, DataRoutes } from '../../receivers/http-server.js';
import { noteRefusal, STATUSES } from '../../receivers/refusals.js';
import {
  ASK_PATH,
  PARCELS_PATH,
  type Parcel,
  type ParcelResult,
  type Question,
  type SpansNote,
  unpackParcels,
  type VerdictsNote,
} from './protocol.js';

const MAX_QUESTION_BYTES = 16_384;

export interface PeerHandlers {
  takeSpans(arrival: Arrival, note: SpansNote): unknown;
  takeVerdicts(list: Buffer, note: VerdictsNote): void;
  answer(question: Question): Promise<unknown>;
}

export function hasPeerSecret({ headers }: IncomingMessage, secret: string | undefined): boolean {
  return !secret || isSecret(bearerToken(headers.authorization), secret);
}

/** With `isTrusted`, the way in vouches for the caller: a private socket, or mutual TLS. A secret that is set is always needed. */
export function peerRoutes(handlers: PeerHandlers, context: ReceiverContext, isTrusted: boolean): DataRoutes {
  const { config, bodies, intake, gate, tally, log } = context;
  const isGuarded = () => isTrusted || config().PeerManagement.Secret !== undefined;

  /** Anyone may be calling an unguarded port, so the key is checked as at the front door. */
  function originOf({ format, origin }: SpansNote): Origin | Promise<Origin> {
    if (isGuarded()) return internOrigin(origin);
    return gate.originOf(
      format,
      { ...origin.headers, 'user-agent': origin.userAgent, 'x-honeycomb-team': origin.key },
      origin.dataset,
    );
  }

  async function take({ note, bytes }: Parcel): Promise<ParcelResult> {
    try {
      if (note.kind === 'verdicts') handlers.takeVerdicts(bytes, note);
      else
        await handlers.takeSpans(
          { format: note.format, origin: await originOf(note), body: pooledCopy(intake.pool, bytes) },
          note,
        );
      return null;
    } catch (error) {
      const { kind, message } = noteRefusal(error, tally, log);
      return { kind, message };
    }
  }

  async function parcels(request: IncomingMessage, response: ServerResponse): Promise<unknown> {
    const { Network, GRPCServerParameters, Traces } = config();
    // JSON may have grown on becoming binary, and a trace is handed over whole.
    const maxBytes = 2 * Math.max(Network.MaxRequestSize, GRPCServerParameters.MaxRecvMsgSize, Traces.MaxTraceSize);
    const body = await readRawBody(request, response, bodies, maxBytes);
    try {
      return await Promise.all(unpackParcels(viewOf(body)).map(take));
    } finally {
      intake.pool.release(body.buffer);
    }
  }

  async function ask(request: IncomingMessage, response: ServerResponse): Promise<unknown> {
    const body = await readRawBody(request, response, smallBodies, MAX_QUESTION_BYTES);
    const question = smallBodies.decode(body, 'a question', (bytes): Question => ({ ...JSON.parse(bytes.toString()) }));
    if (
      question.topic !== 'status' &&
      !isGuarded() &&
      !isSecret(String(question.token), config().Debugging.QueryAuthToken)
    ) {
      throw new Refusal('unauthenticated', 'this needs the query token');
    }
    return handlers.answer(question);
  }

  const guarded =
    (handle: (request: IncomingMessage, response: ServerResponse) => Promise<unknown>): DataHandler =>
    async (request, response: ServerResponse) => {
      try {
        if (!hasPeerSecret(request, config().PeerManagement.Secret))
          throw new Refusal('unauthenticated', 'this needs PeerManagement.Secret');
        answer(response, 200, 'application/json', JSON.stringify((await handle(request, response)) ?? null));
      } catch (error) {
        const { kind, message } = noteRefusal(error, tally, log);
        answer(response, STATUSES[kind].http, 'application/json', JSON.stringify(errorBody(message)));
      }
    };

  return new Map([
    [PARCELS_PATH, guarded(parcels)],
    [ASK_PATH, guarded(ask)],
  ]);
}

export type RefusalKind = 'malformed' | 'unauthenticated' | 'too-large' | 'unsupported' | 'too-slow' | 'unavailable';

/** Why a request was not taken. Only `unavailable` asks the sender to try again. */
export class Refusal extends Error {
  constructor(
    readonly kind: RefusalKind,
    message: string,
  ) {
    super(message);
  }
}

/** How deep protobuf messages, JSON and msgpack may nest. Real telemetry stays under 20. */
export const MAX_DEPTH = 64;

export function malformed(cause: string, offset: number): Refusal {
  return new Refusal('malformed', `${cause} at byte ${offset}`);
}

export function tooDeep(offset: number): Refusal {
  return malformed(`values nest more than ${MAX_DEPTH} levels deep; flatten them`, offset);
}

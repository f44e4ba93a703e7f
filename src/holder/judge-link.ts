import type { TraceReader } from '../formats/trace-reader.js';
import type { Amounts } from '../judge/claims.js';
import type { Urgency } from '../judge/docket.js';

/** A judge, as a holder sees it. Once its connection is gone every call does nothing, and a new link takes its place. */
export interface JudgeLink {
  /** Opens a claim on a trace, whose verdict will come under `handle`. */
  claim(handle: number, id: Int32Array, at: number, hash: number): number;
  /** Sends a digest of the records that the reader has in hand. */
  announce(claim: number, records: TraceReader): void;
  /** Present on a judge that reads the holder's records itself, and so needs to be told only how many have come. */
  readonly count: ((claim: number, amounts: Amounts) => void) | undefined;
  expedite(claim: number, urgency: Urgency): void;
  withdraw(claim: number): void;
}

/** The link to a trace's judge, or undefined if there is none just now. */
export type Route = (id: Int32Array, at: number) => JudgeLink | undefined;

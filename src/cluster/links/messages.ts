import type { Projection } from '../../fields/columns.js';

// A link joins one holder to one judge. A frame is a run of messages, and a message starts with a number: its kind, plus
// `KINDS` times an argument. Claims are numbered in the order in which they were opened, so an id is sent only once.

export const LINK_VERSION = 1;
export const KINDS = 8;

/** Either way. A note is JSON. A definition adds an entry to the dictionary that its argument names. */
export const [NOTE, DEFINE] = [0, 1];

/** From the holder. The argument of `MORE`, `HURRY` and `WITHDRAW` says how many claims ago theirs was opened. */
export const [CLAIM, MORE, HURRY, WITHDRAW, RECALL, ECHO] = [2, 3, 4, 5, 6, 7];
/** Below the claim, in the argument of `MORE`. */
export const [HAS_ROOT, HAS_EVENTS, MORE_FLAGS] = [1, 2, 4];
/** The argument of `ECHO`. */
export const [WANTS_REASONS, IS_STRESSED, IS_FULL, IS_STOPPING] = [1, 2, 4, 8];

/** From the judge. The argument of all but `BEAT` is twice the step from the claim last answered, plus one if this one was late. */
export const [DROP, VERDICT, FAIL, BEAT] = [2, 3, 4, 5];

/** Claim numbers wrap around, and so stay small integers. */
export const CLAIM_MASK = 2 ** 30 - 1;

export interface HolderNote {
  /** The first message. */
  readonly hello?: { readonly node: string; readonly worker: number; readonly instance: string };
  /** The view under which it has announced everything, or empty if there is none just now. */
  readonly view?: string;
  /** It holds nothing that a judge should wait for. */
  readonly goodbye?: true;
}

export interface JudgeNote {
  /** The first message. */
  readonly columns?: Projection;
  /** At a shutdown under this view, it has given all the verdicts that it is going to. */
  readonly done?: string;
}

/** Small steps either way become small numbers. */
export const zigzag = (step: number) => (step < 0 ? -2 * step - 1 : 2 * step);
export const unzigzag = (number: number) => (number % 2 === 1 ? -(number + 1) / 2 : number / 2);

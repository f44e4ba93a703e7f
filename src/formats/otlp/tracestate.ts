import { memoized } from '../../base/maps.js';

// OpenTelemetry's consistent probability sampling. A threshold or a randomness has 56 bits, more than a
// number holds, so both stay text: 14 hex digits, which compare as the numbers do.

const DIGITS = 14;
const MAX_MEMBERS = 32;
const MAX_OT_LENGTH = 256;
export const ZERO_THRESHOLD = '0'.repeat(DIGITS);

export interface TraceState {
  /** `th`, padded, if it is well formed. */
  readonly threshold: string | undefined;
  /** Whether there is a `th` at all, well formed or not. */
  readonly mentionsThreshold: boolean;
  /** `rv`, if it is well formed. */
  readonly randomness: string | undefined;
  /** The pairs of the `ot` member, less `th`. */
  readonly pairs: readonly string[];
  /** The other members. */
  readonly members: readonly string[];
}

export const EMPTY_TRACE_STATE: TraceState = {
  threshold: undefined,
  mentionsThreshold: false,
  randomness: undefined,
  pairs: [],
  members: [],
};

export function parseTraceState(text: string | undefined): TraceState {
  if (!text) return EMPTY_TRACE_STATE;
  const members = text.split(',').map((member) => member.trim());
  const pairs = members.find(isOt)?.slice(3).split(';') ?? [];
  // Early SDKs wrote the threshold as a member of its own.
  const written = pairs.find(isThreshold) ?? members.find(isLegacyThreshold);
  const digits = written?.slice(3) ?? '';
  return {
    threshold: /^[0-9a-f]{1,14}$/.test(digits) ? digits.padEnd(DIGITS, '0') : undefined,
    mentionsThreshold: written !== undefined,
    randomness: pairs.find((pair) => /^rv:[0-9a-f]{14}$/.test(pair))?.slice(3),
    pairs: pairs.filter((pair) => pair !== '' && !isThreshold(pair)),
    members: members.filter((member) => member !== '' && !isOt(member) && !isLegacyThreshold(member)),
  };
}

let lastText: string | undefined;
let lastState = EMPTY_TRACE_STATE;

/** The spans of a trace mostly share one tracestate, so the last one stays parsed. */
export function traceStateFrom(text: string | undefined): TraceState {
  if (text !== lastText) lastState = parseTraceState(text);
  lastText = text;
  return lastState;
}

const isOt = (member: string) => member.startsWith('ot=');
const isThreshold = (pair: string) => pair.startsWith('th:');
const isLegacyThreshold = (member: string) => /^th=[0-9a-f]{1,14}$/.test(member);

/** Whether `th` and `rv` can be added within the limits of the format. */
export function hasRoom({ pairs }: TraceState): boolean {
  return pairs.join(';').length + 2 * (DIGITS + 4) <= MAX_OT_LENGTH;
}

const shortened = memoized((threshold: string) => threshold.replace(/(?<=.)0+$/, ''));

/** Writes the state with `threshold` in place of its own, or with none, and with `randomness` added. */
export function formatTraceState(state: TraceState, threshold?: string, randomness?: string): string {
  if (state === EMPTY_TRACE_STATE && threshold && randomness) return `ot=th:${shortened(threshold)};rv:${randomness}`;
  const pairs = [
    ...(threshold === undefined ? [] : [`th:${shortened(threshold)}`]),
    ...(randomness === undefined ? [] : [`rv:${randomness}`]),
    ...state.pairs.filter((pair) => randomness === undefined || !pair.startsWith('rv:')),
  ];
  const ot = pairs.length > 0 ? [`ot=${pairs.join(';')}`] : [];
  return [...ot, ...state.members].slice(0, MAX_MEMBERS).join(',');
}

/** Rounded to four digits, plus one for each factor of 16 by which the probability is below 1. */
export const thresholdOf = memoized((probability: number): string => {
  let digits = 4;
  while (digits < DIGITS && probability < 16 ** (3 - digits)) digits++;
  const kept = Math.max(1, Math.round(probability * 16 ** digits));
  return (16n ** BigInt(digits) - BigInt(kept)).toString(16).padStart(digits, '0').padEnd(DIGITS, '0');
});

export const probabilityOf = memoized((threshold: string) => Number(2n ** 56n - BigInt(`0x${threshold}`)) / 2 ** 56);

export function higher(a: string, b: string): string {
  if (a > b) return a;
  return b;
}

import type { Value } from '../formats/fields.js';
import { formatTraceState, hasRoom, higher, probabilityOf, type TraceState } from '../formats/otlp/tracestate.js';
import type { Draw } from '../judge/draw.js';
import type { Rating } from '../samplers/shared/sampler.js';

/** How far a threshold's adjusted count may be from the weight beside it. */
const TOLERANCE = 0.001;
const MAX_DECLARED_RATE = 2 ** 31 - 1;

export interface Weighing {
  readonly weight: number;
  readonly traceState: string | undefined;
  readonly hasThreshold: boolean;
}

/**
 * The weight that a record came with: its sample rate, else its threshold's adjusted count. A rate is
 * rounded as Refinery rounds it, unless it comes from a sampler that meant the fraction.
 */
export function incomingWeight(declared: Value | undefined, state: TraceState, wasSampledBefore: boolean): number {
  if (declared === undefined) return state.threshold === undefined ? 1 : snap(1 / probabilityOf(state.threshold));
  const rate = Math.min(Number(declared), MAX_DECLARED_RATE);
  if (!(rate > 1)) return 1;
  return wasSampledBefore || state.threshold !== undefined ? rate : Math.round(rate);
}

/** The weight and tracestate of one record of a kept trace. */
export function weigh(draw: Draw, { oneIn, isLimited }: Rating, incoming: number, state: TraceState): Weighing {
  const sharesRandomness = state.randomness === undefined || state.randomness === draw.randomness;
  const wasDrawnOn = sharesRandomness && (draw.source === 'id' || draw.source === 'rv');
  const own =
    wasDrawnOn && state.threshold !== undefined && state.threshold <= draw.randomness ? state.threshold : undefined;

  // A span that was thinned harder than the rest of its trace has already passed part of our threshold.
  const factor = own === undefined ? oneIn : Math.max(1, (probabilityOf(own) * oneIn) / draw.arrivalProbability);
  const weight = snap(incoming * factor);
  const threshold = higher(own ?? draw.threshold, draw.threshold);

  const isTrue = Math.abs(probabilityOf(threshold) * weight - 1) < 0.99 * TOLERANCE;
  if (isTrue && !isLimited && sharesRandomness && draw.source !== 'rehash' && hasRoom(state)) {
    const randomness = state.randomness === undefined && draw.source !== 'id' ? draw.randomness : undefined;
    return { weight, traceState: formatTraceState(state, threshold, randomness), hasThreshold: true };
  }
  return { weight, traceState: state.mentionsThreshold ? formatTraceState(state) : undefined, hasThreshold: false };
}

/** A threshold cannot say "one in ten" exactly. What is that close to a whole number was meant as one. */
function snap(weight: number): number {
  const whole = Math.round(weight);
  return Math.abs(whole - weight) <= (weight * TOLERANCE) / 3 ? whole : weight;
}

import { DECLARED_RATE, FINAL_RATE, ORIGINAL_RATE, TRACE_STATE } from '../fields/columns.js';
import type { TraceView } from '../fields/trace-view.js';
import {
  higher,
  probabilityOf,
  type TraceState,
  thresholdOf,
  traceStateFrom,
  ZERO_THRESHOLD,
} from '../formats/otlp/tracestate.js';
import { digest, hashSaltedId, hashText, SALT } from './id-hash.js';

/** The draw that kept a trace. Late spans are weighed by it too. */
export interface Draw {
  /** `id` and `rv` are the randomness that the trace came with. After `rehash`, no threshold can be stated. */
  readonly source: 'id' | 'rv' | 'hash' | 'rehash';
  readonly randomness: string;
  readonly threshold: string;
  /** The probability with which the trace got here, as far as its tracestate tells. */
  readonly arrivalProbability: number;
}

/**
 * Draws one in `oneIn`, and returns undefined for a trace that loses. The outcome depends only on the
 * trace, so a replay or another node agrees.
 */
export function draw(trace: TraceView, oneIn: number): Draw | undefined {
  if (oneIn === Number.POSITIVE_INFINITY) return undefined;
  const { source, randomness, threshold: earlier } = inheritanceOf(trace);
  const history = unexplainedWeight(trace, earlier);
  // Whatever thinned this trace may have drawn on the same hash, or the same rv. The weight makes each stage's draw its own.
  if (history) {
    hashText(`${trace.id}${SALT}/${history}`);
    return drawOnDigest(oneIn, 'rehash');
  }
  if (randomness === undefined) {
    if (trace.isHexId) hashSaltedId(trace.idWords);
    else hashText(trace.id + SALT);
    return drawOnDigest(oneIn, 'hash');
  }

  const floor = earlier ?? ZERO_THRESHOLD;
  const arrivalProbability = probabilityOf(floor);
  const scaled = oneIn === 1 ? floor : thresholdOf(arrivalProbability / oneIn);
  const threshold = higher(scaled, floor);
  return randomness >= threshold ? { source, randomness, threshold, arrivalProbability } : undefined;
}

/** How far a weight may be above its threshold's count before some other sampler must have added to it. */
const UNEXPLAINED = 1.01;

/** For a trace whose weight no threshold accounts for: a text that differs at each stage that thins it. Else empty. */
function unexplainedWeight(trace: TraceView, threshold: string | undefined): string {
  const { lead } = trace;
  const declared = Number(trace.value(lead, DECLARED_RATE) ?? 1);
  if (threshold !== undefined) {
    const { threshold: own = threshold } = traceStateAt(trace, lead) ?? {};
    return declared * probabilityOf(own) > UNEXPLAINED ? `${declared}` : '';
  }
  const final = Number(trace.value(lead, FINAL_RATE) ?? 1);
  if (Math.max(declared, final) <= 1) return '';
  // Honeycomb's weights are whole, so a stage that thins a little can leave one as it was.
  return `${Math.max(declared, final)}${final > 1 && trace.value(lead, ORIGINAL_RATE) === final ? ' again' : ''}`;
}

function drawOnDigest(oneIn: number, source: 'hash' | 'rehash'): Draw | undefined {
  if (digest[0] >>> 0 > Math.floor(0xffffffff / oneIn)) return undefined;
  // Refinery keeps low hashes and OpenTelemetry high randomness, hence the complement.
  const drawn = hexOf(~digest[0], 4) + hexOf(~digest[1], 3);
  // The threshold is rounded, so a kept trace may fall just short of it.
  const threshold = thresholdOf(1 / oneIn);
  return { source, randomness: higher(drawn, threshold), threshold, arrivalProbability: 1 };
}

const HEX_BYTES = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'));

function hexOf(word: number, bytes: number): string {
  let text = '';
  for (let shift = 24; shift > 24 - 8 * bytes; shift -= 8) text += HEX_BYTES[(word >>> shift) & 0xff];
  return text;
}

/** What earlier samplers wrote in a trace's tracestate. */
interface Inheritance {
  readonly source: 'id' | 'rv';
  readonly randomness?: string;
  readonly threshold?: string;
}

const UNSAMPLED: Inheritance = { source: 'id' };

/** The trace's own randomness, and the lowest threshold of its spans that is true of that randomness. */
function inheritanceOf(trace: TraceView): Inheritance {
  let recorded: string | undefined;
  let lowest: string | undefined;
  for (let position = 0; position < trace.size; position++) {
    const state = traceStateAt(trace, position);
    if (!state) continue;
    const { randomness, threshold } = state;
    recorded ??= randomness;
    if (threshold !== undefined && (lowest === undefined || threshold < lowest)) lowest = threshold;
  }
  if (recorded === undefined && lowest === undefined) return UNSAMPLED;
  const randomness = recorded ?? hexOf(trace.idWords[2] << 8, 3) + hexOf(trace.idWords[3], 4);
  const threshold = lowest !== undefined && randomness >= lowest ? lowest : undefined;
  if (recorded === undefined && threshold === undefined) return UNSAMPLED;
  return { source: recorded === undefined ? 'id' : 'rv', randomness, threshold };
}

function traceStateAt(trace: TraceView, position: number): TraceState | undefined {
  const text = trace.value(position, TRACE_STATE);
  return typeof text === 'string' ? traceStateFrom(text) : undefined;
}

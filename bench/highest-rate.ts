import type { Case } from './cases.js';
import { type Measurement, measure } from './measure.js';
import type { SystemName } from './systems.js';
import { traffic } from './traffic.js';

const SECONDS = 7;
/** A system that falls behind shows it as an ever longer wait. */
const MAX_P99_MS = 1000;
const KEPT_PERCENT = 4.9;

function isLossless({ refused, keptPercent, p99Ms }: Measurement): boolean {
  return refused === 0 && p99Ms < MAX_P99_MS && keptPercent > 0.93 * KEPT_PERCENT;
}

/** Halves the gap between a rate that holds and one that does not, on a log scale, down to about 10%. */
export async function highestRate(name: SystemName, base: Case): Promise<number> {
  let [holds, fails] = [50_000, 1_600_000];
  while (fails / holds > 1.12) {
    const rate = Math.round(Math.sqrt(holds * fails) / 1000) * 1000;
    const result = await measure(name, { ...base, rate, isFlatOut: true }, traffic(base.traffic, rate * SECONDS), 0.3);
    if (isLossless(result)) holds = rate;
    else fails = rate;
  }
  return holds;
}

import type { Clock } from '../base/clock.js';
import type { Failure } from './batch.js';
import type { Shipment } from './shipment.js';

// An answer says something about the route, a batch's size, or its content, and its status does not tell which.
// So nothing is held against a batch unless the backend takes other records while it refuses that one.

/** How long an answer counts as one that comes and goes, after a batch that got it has passed unchanged. */
const TRANSIENT_MS = 30_000;
const LARGEST_PASS_MS = 10_000;
/** Enough to halve a batch down to one record, and to get past a few bad ones side by side. */
const MAX_FAILURES_IN_A_ROW = 16;
/** How often a single record must fail before it is set aside, and how often with a delivery in between. */
const LEAST_FAILURES = 5;
const LEAST_STRIKES = 2;
/** The same, for an answer that does not itself blame the request. */
const LEAST_STRIKES_IN_DOUBT = 6;
const LEAST_AGE_MS = 3000;
/** Under a rate limit a good record can lose the race again and again, so only time tells. */
const LEAST_AGE_THROTTLED_MS = 120_000;

export interface Diagnosis {
  readonly isRouteAtFault: boolean;
  readonly remedy: 'retry' | 'split' | 'set-aside';
}

export const codeOf = ({ kind, status }: Failure) => `${kind} ${status}`;
const blamesRequest = ({ kind }: Failure) => kind === 'invalid' || kind === 'too-large';

/** What one route's answers have shown, and what follows from that for a batch that fails. */
export class Evidence {
  passes = 0;
  private failuresInARow = 0;
  private readonly transientAt = new Map<string, number>();
  private largest = { bytes: 0, at: 0 };

  constructor(private readonly clock: Clock) {}

  notePass({ history, hasFailed, family, bytes }: Shipment): void {
    const now = this.clock.now();
    this.passes++;
    this.failuresInARow = 0;
    // A batch that passes as it failed clears its relatives too. One that passes at once shows them up.
    family.isSuspect = !hasFailed;
    if (hasFailed && history.last) this.transientAt.set(codeOf(history.last), now);
    if (bytes >= this.largestPass) this.largest = { bytes, at: now };
  }

  /**
   * `passesAtStart` is `passes` from when the attempt began. `isAlone` says that the route has nothing else to try,
   * so that no more evidence can come.
   */
  diagnose(shipment: Shipment, failure: Failure, passesAtStart: number, isAlone: () => boolean): Diagnosis {
    this.record(shipment, failure, passesAtStart);
    if (failure.kind === 'unreachable') return { isRouteAtFault: true, remedy: 'retry' };
    const { isDivisible, family, history } = shipment;
    const isKnownBad = !isDivisible && family.isSuspect && !this.isTransient(failure);
    // Such a record is expected to fail, so it says nothing about the route.
    if (!isKnownBad || history.failures === 1) this.failuresInARow++;
    const isRouteAtFault =
      this.failuresInARow > MAX_FAILURES_IN_A_ROW || !(isKnownBad || this.isExplained(shipment, failure));
    if (!isDivisible)
      return {
        isRouteAtFault,
        remedy: isKnownBad && this.isHopeless(shipment, failure, isAlone) ? 'set-aside' : 'retry',
      };
    return { isRouteAtFault, remedy: this.isWorthSplitting(shipment, failure, isRouteAtFault) ? 'split' : 'retry' };
  }

  isTransient(failure: Failure): boolean {
    return this.clock.now() - (this.transientAt.get(codeOf(failure)) ?? Number.NEGATIVE_INFINITY) < TRANSIENT_MS;
  }

  /** The size of the largest batch that passed lately. */
  get largestPass(): number {
    return this.clock.now() - this.largest.at < LARGEST_PASS_MS ? this.largest.bytes : 0;
  }

  private record(shipment: Shipment, failure: Failure, passesAtStart: number): void {
    const { history, family } = shipment;
    if (!history.last || codeOf(history.last) !== codeOf(failure)) {
      // What an earlier answer showed says nothing about this one.
      if (history.last) family.isSuspect = false;
      Object.assign(history, { failures: 0, strikes: 0, firstFailedAt: this.clock.now() });
    } else if (passesAtStart > history.passesBefore) {
      history.strikes++;
      family.isSuspect = true;
    }
    history.failures++;
    history.passesBefore = this.passes;
    history.last = failure;
    shipment.hasFailed = true;
  }

  /** Whether the batch itself is the likelier cause, so that the route can go on at full speed. */
  private isExplained({ isDivisible, family, history }: Shipment, failure: Failure): boolean {
    if (blamesRequest(failure)) return isDivisible || history.failures === 1;
    return family.isSuspect && failure.kind !== 'throttled' && !this.isTransient(failure);
  }

  private isWorthSplitting(
    { history, family, bytes, halving }: Shipment,
    failure: Failure,
    isRouteAtFault: boolean,
  ): boolean {
    const { strikes, failures, firstFailedAt } = history;
    const ageMs = this.clock.now() - firstFailedAt;
    // A larger batch has just passed, so this may be chance. Halving on would grind it down to single records.
    if (failure.kind === 'too-large' && halving && bytes <= this.largestPass && failures === 1) return false;
    if (blamesRequest(failure) && !isRouteAtFault)
      return !this.isTransient(failure) || strikes > 0 || (failure.kind === 'too-large' && bytes > this.largestPass);
    // Under a rate limit or a flaky backend any batch fails now and then, and smaller ones would only be more requests.
    if (this.isTransient(failure))
      return (
        strikes >= LEAST_STRIKES_IN_DOUBT || (strikes >= 2 && ageMs >= LEAST_AGE_MS && bytes > 1.25 * this.largestPass)
      );
    if (failure.kind === 'throttled' && ageMs < 1000) return false;
    return strikes > 0 || (family.isSuspect && failures > 1 && this.failuresInARow <= MAX_FAILURES_IN_A_ROW);
  }

  private isHopeless({ history }: Shipment, failure: Failure, isAlone: () => boolean): boolean {
    const { failures, strikes, firstFailedAt } = history;
    const ageMs = this.clock.now() - firstFailedAt;
    if (failures < LEAST_FAILURES) return false;
    if (blamesRequest(failure)) return strikes >= LEAST_STRIKES || (ageMs >= LEAST_AGE_MS && isAlone());
    return (
      strikes >= LEAST_STRIKES_IN_DOUBT &&
      ageMs >= (failure.kind === 'throttled' ? LEAST_AGE_THROTTLED_MS : LEAST_AGE_MS)
    );
  }
}

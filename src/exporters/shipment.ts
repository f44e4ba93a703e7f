import { totalLength } from '../base/numbers.js';
import type { Failure } from './batch.js';
import type { Part } from './queue.js';

/** What has happened to some records so far. */
export interface History {
  failures: number;
  /** Failures that came again although the backend had taken another batch in between. */
  strikes: number;
  firstFailedAt: number;
  /** How many batches the route had delivered at the last failure. */
  passesBefore: number;
  last: Failure | undefined;
}

const NO_HISTORY: History = { failures: 0, strikes: 0, firstFailedAt: 0, passesBefore: 0, last: undefined };

/** Parts that go in one request, and stay together from one attempt to the next. */
export class Shipment {
  readonly history = { ...NO_HISTORY };
  /** Shared by all that were cut from one failed batch: whether the backend took other records while it refused theirs. */
  family = { isSuspect: false };
  /** Shared by the two halves of a failed batch. If both pass, its size was at fault. */
  halving:
    | { readonly failure: Failure; readonly bytes: number; readonly halfBytes: number; passed: number }
    | undefined;
  /** Whether exactly these records have failed, as opposed to these and one more. */
  hasFailed = false;
  /** Whether it is larger than the size known to pass, to find out if that has grown. */
  isSizeTrial = false;
  isDivisible: boolean;

  constructor(public parts: readonly Part[]) {
    this.isDivisible = parts.length > 1 || parts[0].entries > 1 || parts[0].route.format === 'metrics';
  }

  get bytes(): number {
    return totalLength(this.parts);
  }

  get entries(): number {
    return this.parts.reduce((sum, { entries }) => sum + entries, 0);
  }

  get queuedAt(): number {
    return this.parts[0].queuedAt;
  }

  /** A new shipment of some of this one's records. */
  piece(parts: readonly Part[]): Shipment {
    const piece = new Shipment(parts);
    piece.family = this.family;
    return piece;
  }
}

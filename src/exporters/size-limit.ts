import type { Clock } from '../base/clock.js';
import type { Failure } from './batch.js';
import { codeOf } from './diagnosis.js';

const FIRST_PATIENCE_MS = 1000;
const MAX_PATIENCE_MS = 60_000;

/** The largest batch that a backend is known to take. Now and then one of twice that size finds out if it has grown. */
export class SizeLimit {
  bytes = Number.POSITIVE_INFINITY;
  private code = '';
  private trialAt = 0;
  private patienceMs = FIRST_PATIENCE_MS;

  constructor(private readonly clock: Clock) {}

  get isLearned(): boolean {
    return this.bytes < Number.POSITIVE_INFINITY;
  }

  /** What the next batch may have. */
  get allowance(): number {
    return this.clock.now() >= this.trialAt ? 2 * this.bytes : this.bytes;
  }

  learn(bytes: number, failure: Failure): void {
    this.bytes = bytes;
    this.code = codeOf(failure);
    this.putOffTrial();
  }

  forget(failure: Failure): void {
    if (codeOf(failure) === this.code) this.bytes = Number.POSITIVE_INFINITY;
  }

  putOffTrial(): void {
    this.trialAt = this.clock.now() + this.patienceMs;
  }

  /** The limit is forgotten once it reaches `configuredBytes`. */
  notePass(bytes: number, configuredBytes: number): void {
    if (bytes <= this.bytes) return;
    this.bytes = bytes < configuredBytes ? bytes : Number.POSITIVE_INFINITY;
    this.trialAt = 0;
    this.patienceMs = Math.max(FIRST_PATIENCE_MS, this.patienceMs / 2);
  }

  /** Returns whether the limit explains the failure. */
  noteFailure(bytes: number, failure: Failure): boolean {
    if (bytes <= this.bytes || codeOf(failure) !== this.code) return false;
    this.patienceMs = Math.min(2 * this.patienceMs, MAX_PATIENCE_MS);
    this.putOffTrial();
    return true;
  }
}

import type { Clock } from '../base/clock.js';
import type { Failure } from './batch.js';

const FIRST_BACKOFF_MS = 100;
const MAX_BACKOFF_MS = 8000;
/** Once a route has been down this long, probes come further apart. */
const LONG_OUTAGE_MS = 600_000;
const LONG_OUTAGE_BACKOFF_MS = 30_000;
/** The longest that a backend may ask us to wait. */
const MAX_RETRY_AFTER_MS = 60_000;
/** After a recovery each delivery earns two more requests, until there are this many in hand. */
const FULL_CREDIT = 64;
const CREDIT_REFILL_MS = 1000;

/** With jitter, so that routes which failed together do not come back together. */
export function backoffMs(failures: number, maxMs = MAX_BACKOFF_MS): number {
  return Math.min(FIRST_BACKOFF_MS * 2 ** (failures - 1), maxMs) * (0.5 + Math.random() / 2);
}

export function askedDelayMs({ kind, afterMs = 0 }: Failure): number {
  // Tempo asks for a wait also when only a smaller batch can help.
  return kind === 'too-large' ? 0 : Math.min(afterMs, MAX_RETRY_AFTER_MS);
}

/** A route's circuit breaker. While it is open, only probes go out, ever further apart. */
export class CircuitBreaker {
  /** What opened it, or last failed a probe. */
  failure: Failure | undefined;
  openedAt = 0;
  /** Probes since it opened. */
  probes = 0;
  /** Rises whenever it opens or closes. An answer to a request from before that is old news. */
  epoch = 0;
  private level = 0;
  private credit = Number.POSITIVE_INFINITY;
  /** When a request may start without credit. */
  private resumeAt = 0;
  /** What the backend asked for. */
  private notBefore = 0;

  constructor(private readonly clock: Clock) {}

  /** Until the next request may start. */
  get waitMs(): number {
    return Math.max(this.notBefore, this.credit > 0 ? 0 : this.resumeAt) - this.clock.now();
  }

  noteStart(): void {
    this.credit = Math.max(0, this.credit - 1);
    // A request that hangs must not put off the next for its whole timeout.
    this.resumeAt = this.clock.now() + (this.failure ? this.maxBackoffMs : CREDIT_REFILL_MS);
    if (this.failure) this.probes++;
  }

  /** Returns whether that closed it. */
  notePass(epoch: number): boolean {
    if (epoch !== this.epoch) return false;
    const wasOpen = this.failure !== undefined;
    if (wasOpen) this.epoch++;
    this.failure = undefined;
    this.level >>= 1;
    this.credit = this.credit < FULL_CREDIT ? this.credit + 2 : Number.POSITIVE_INFINITY;
    return wasOpen;
  }

  /** For a failure that was the batch's own. */
  refund(epoch: number): void {
    if (epoch === this.epoch) this.credit++;
  }

  trip(failure: Failure, epoch: number): void {
    const now = this.clock.now();
    this.notBefore = Math.max(this.notBefore, now + askedDelayMs(failure));
    if (epoch !== this.epoch) return;
    const wasOpen = this.failure !== undefined;
    if (!wasOpen) [this.openedAt, this.probes, this.credit, this.epoch] = [now, 0, 0, epoch + 1];
    this.failure = failure;
    this.level = Math.min(this.level + 1, 10);
    const nextAt = now + backoffMs(this.level, this.maxBackoffMs);
    this.resumeAt = wasOpen ? Math.min(this.resumeAt, nextAt) : nextAt;
  }

  private get maxBackoffMs(): number {
    return this.clock.now() - this.openedAt > LONG_OUTAGE_MS ? LONG_OUTAGE_BACKOFF_MS : MAX_BACKOFF_MS;
  }

  /** Brings the next probe forward, though not to before the time that the backend asked for. */
  probeWithin(delayMs: number): void {
    this.resumeAt = Math.min(this.resumeAt, this.clock.now() + delayMs);
  }

  /** For new settings or credentials, to which the old answers do not apply. */
  reset(): void {
    this.level = this.notBefore = this.resumeAt = 0;
    this.openedAt = this.clock.now();
  }
}

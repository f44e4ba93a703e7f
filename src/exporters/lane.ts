import type { Clock } from '../base/clock.js';
import { Backlog } from './backlog.js';
import type { BatchLimits, Failure, Route } from './batch.js';
import { askedDelayMs, backoffMs, CircuitBreaker } from './breaker.js';
import { Evidence } from './diagnosis.js';
import type { Part } from './queue.js';
import type { Shipment } from './shipment.js';
import { SizeLimit } from './size-limit.js';

// The state machine of one route. It says what to send next and what an answer means, and does no I/O.
//
//   - A record leaves a lane only when it is delivered, or shown to be the cause of its own failure.
//   - While the route is at fault, everything is held, and probes alternate between a batch that failed and one other record.
//   - A batch that is at fault rests and is halved, and takes turns with new batches, so it blocks none.

/** Requests of metrics are passed on as they came, never joined. */
const ONE_PART: BatchLimits = { entries: 0, bytes: 0 };
/** How soon a failed batch is tried again during shutdown, whatever its backoff. */
const DRAIN_RETRY_MS = 500;
/** So many probes with new records go out at once, since what failed so far may all have been bad. */
const QUICK_PROBES = 3;
/** A batch far over the limit is halved, so that most of it stays whole in case the limit grows. */
const MAX_PIECES = 4;
/** A route that has failed counts as well again once it is empty, or has delivered for this long. */
const RECOVERY_MS = 3000;

export interface LaneHost {
  readonly clock: Clock;
  limits(): BatchLimits;
  /** How long a batch may wait to fill. */
  batchTimeoutMs(): number;
  isDraining(): boolean;
  /** Cuts a shipment into this many even pieces, or into one record and the rest. A shipment that cannot be cut comes back whole. */
  divide(shipment: Shipment, pieces: number | 'one-record'): Shipment[];
  /** Told when a rest ends. */
  onDue(): void;
}

/** One request, and what was known when it began. */
export interface Attempt {
  readonly shipment: Shipment;
  readonly epoch: number;
  readonly passes: number;
}

export class Lane {
  readonly backlog: Backlog;
  readonly breaker: CircuitBreaker;
  readonly sizeLimit: SizeLimit;
  inFlight = 0;
  private readonly evidence: Evidence;
  private isRetryTurn = true;
  private smallProbes = 0;
  private fault: { failure: Failure; at: number; passes: number } | undefined;

  constructor(
    readonly route: Route,
    private readonly host: LaneHost,
  ) {
    const { clock } = host;
    this.backlog = new Backlog(clock, host.onDue);
    this.breaker = new CircuitBreaker(clock);
    this.sizeLimit = new SizeLimit(clock);
    this.evidence = new Evidence(clock);
  }

  get isIdle(): boolean {
    return this.inFlight === 0 && this.backlog.isEmpty;
  }

  get hasDelivered(): boolean {
    return this.evidence.passes > 0;
  }

  /** What is wrong with the route. One failed request is not yet that, and one delivery is not yet the end of it. */
  get trouble(): Failure | undefined {
    const { fault } = this;
    const isBack = fault && !this.breaker.failure && this.evidence.passes > fault.passes;
    if (isBack && (this.isIdle || this.host.clock.now() - fault.at >= RECOVERY_MS)) this.fault = undefined;
    return this.fault?.failure;
  }

  /** Until `next` may be called. Infinite if there is nothing to send, or only what rests. */
  get waitMs(): number {
    const { backlog, breaker, host } = this;
    if (backlog.isEmpty) return Number.POSITIVE_INFINITY;
    return breaker.failure || backlog.hasDue
      ? breaker.waitMs
      : Math.max(breaker.waitMs, this.freshWaitMs(host.clock.now()));
  }

  add(part: Part): void {
    const { backlog, breaker } = this;
    const isFirstNews = breaker.failure !== undefined && !backlog.hasFresh && this.smallProbes < QUICK_PROBES;
    backlog.add(part);
    if (isFirstNews && breaker.failure?.kind !== 'unreachable') breaker.probeWithin(DRAIN_RETRY_MS);
  }

  next(): Attempt {
    const { breaker } = this;
    const shipment = this.cutToSize(breaker.failure ? this.nextProbe(breaker.failure) : this.nextBatch());
    breaker.noteStart();
    this.inFlight++;
    return { shipment, epoch: breaker.epoch, passes: this.evidence.passes };
  }

  /** `rest` holds the records that the backend asked to have again. */
  passed({ shipment, epoch }: Attempt, rest?: Shipment): void {
    const { evidence, sizeLimit, backlog } = this;
    const { halving, hasFailed, bytes } = shipment;
    this.inFlight--;
    evidence.notePass(shipment);
    sizeLimit.notePass(bytes, this.host.limits().bytes);
    // Called too large, and then taken unchanged: whatever such answers have taught is in doubt.
    if (hasFailed && shipment.history.last?.kind === 'too-large') sizeLimit.forget(shipment.history.last);
    if (halving && !hasFailed && ++halving.passed === 2) {
      const wasChance =
        halving.failure.kind === 'too-large'
          ? evidence.isTransient(halving.failure)
          : evidence.largestPass >= halving.bytes;
      if (!wasChance) sizeLimit.learn(halving.halfBytes, halving.failure);
    }
    if (this.breaker.notePass(epoch)) {
      this.smallProbes = 0;
      backlog.wake();
    }
    if (rest) backlog.put(rest, backoffMs(1));
  }

  /** Returns whether the shipment is to be set aside. Otherwise the lane keeps it. */
  failed({ shipment, epoch, passes }: Attempt, failure: Failure): boolean {
    const { backlog, breaker, evidence } = this;
    this.inFlight--;
    const isProbe = breaker.failure !== undefined && epoch === breaker.epoch;
    const mayBeSize = shipment.isDivisible && !isProbe && !evidence.isTransient(failure);
    if (mayBeSize && this.sizeLimit.noteFailure(shipment.bytes, failure)) {
      shipment.isSizeTrial = false;
      breaker.refund(epoch);
      backlog.put(shipment, askedDelayMs(failure));
      return false;
    }

    const { isRouteAtFault, remedy } = evidence.diagnose(shipment, failure, passes, () => this.holdsOnlySuspects());
    if (remedy === 'set-aside' && this.isIdle) {
      // That record explains whatever was held against the route.
      breaker.notePass(breaker.epoch);
      this.fault = undefined;
    } else if (isRouteAtFault || isProbe) this.trip(failure, epoch, isProbe);
    else breaker.refund(epoch);
    if (remedy === 'split') this.halve(shipment, failure);
    else if (remedy === 'retry') backlog.put(shipment, this.restMs(shipment, failure));
    return remedy === 'set-aside';
  }

  /** For an attempt whose records are gone without a delivery. With a `failure`, the backend refused them. */
  abandoned({ epoch }: Attempt, failure?: Failure): void {
    this.inFlight--;
    if (failure) {
      this.breaker.notePass(epoch);
      this.noteTrouble(failure);
    } else if (this.breaker.failure) this.breaker.probeWithin(0);
    else this.breaker.refund(epoch);
  }

  /** Tries again at once, for new settings or credentials, or a shutdown. */
  retryNow(): void {
    this.breaker.reset();
    this.backlog.wake();
  }

  /** Gives up the oldest that is not being sent. */
  takeOldest(): Shipment | undefined {
    const { backlog } = this;
    const tried = leastBy(backlog.shipments, ({ queuedAt }) => queuedAt);
    if (tried && tried.queuedAt <= backlog.freshSince) return backlog.remove(tried);
    return backlog.hasFresh ? backlog.takeFresh(ONE_PART) : undefined;
  }

  /** Gives up all that is not being sent. */
  *takeAll(): Generator<Shipment> {
    const { backlog } = this;
    backlog.wake();
    while (!backlog.isEmpty) yield backlog.hasDue ? backlog.takeDue() : this.takeFresh();
  }

  private get limits(): BatchLimits {
    const { entries, bytes } = this.host.limits();
    return { entries, bytes: Math.min(bytes, this.sizeLimit.allowance) };
  }

  private freshWaitMs(now: number): number {
    const { backlog, route, host } = this;
    if (!backlog.hasFresh) return Number.POSITIVE_INFINITY;
    return route.format === 'metrics' || backlog.fillsBatch(this.limits)
      ? 0
      : backlog.freshSince + host.batchTimeoutMs() - now;
  }

  private takeFresh(): Shipment {
    return this.backlog.takeFresh(this.route.format === 'metrics' ? ONE_PART : this.limits);
  }

  private nextBatch(): Shipment {
    const isRetry = this.backlog.hasDue && (this.isRetryTurn || this.freshWaitMs(this.host.clock.now()) > 0);
    const shipment = isRetry ? this.backlog.takeDue() : this.takeFresh();
    // What was only cut to size is under no suspicion, and keeps its place in line.
    this.isRetryTurn = !shipment.hasFailed && !shipment.halving;
    return shipment;
  }

  private nextProbe(failure: Failure): Shipment {
    const { backlog, breaker } = this;
    const tried = backlog.shipments;
    const retry = leastBy(tried, ({ history, family }) => history.failures + (family.isSuspect ? 1000 : 0));
    // Most failures pass by themselves, so the first probe is a plain retry. Not so a hang, which would cost a whole timeout.
    const period = this.evidence.isTransient(failure) ? 4 : 2;
    const isSmallTurn = (breaker.probes + Number(failure.kind === 'timeout')) % period === period - 1;
    const hasNews = backlog.hasFresh && breaker.probes > 0 && tried.every(({ isDivisible }) => !isDivisible);
    const small = (isSmallTurn || hasNews) && failure.kind !== 'unreachable' ? this.smallProbe(tried) : undefined;
    return small ?? (retry ? backlog.remove(retry) : this.takeFresh());
  }

  /** One record that has not been tried alone. The newest are the least likely to share a fault with what failed. */
  private smallProbe(tried: readonly Shipment[]): Shipment | undefined {
    const { backlog } = this;
    const divisible = leastBy(tried, ({ isDivisible, entries }) => (isDivisible ? -entries : 0));
    const isFresh = backlog.hasFresh && (this.smallProbes % 3 < 2 || !divisible?.isDivisible);
    const source = isFresh ? backlog.takeNewest() : divisible?.isDivisible ? backlog.remove(divisible) : undefined;
    if (!source) return undefined;
    this.smallProbes++;
    const [record, rest] = this.host.divide(source, 'one-record');
    if (rest && isFresh) for (const part of rest.parts) backlog.add(part);
    else if (rest) {
      Object.assign(rest.history, source.history);
      backlog.put(rest);
    }
    return record;
  }

  /** Cuts what is over a limit that was lowered, or learned, after it was queued. */
  private cutToSize(whole: Shipment): Shipment {
    const { entries, bytes } = this.limits;
    let shipment = whole;
    while (shipment.isDivisible && !shipment.isSizeTrial) {
      const needed = Math.ceil(Math.max(shipment.bytes / bytes, shipment.entries / entries));
      if (needed <= 1) break;
      const [first, ...others] = this.host.divide(shipment, needed > MAX_PIECES ? 2 : needed);
      for (const other of others.reverse()) this.backlog.put(other);
      shipment = first;
    }
    if (shipment.isDivisible && shipment.bytes > this.sizeLimit.bytes) {
      shipment.isSizeTrial = true;
      this.sizeLimit.putOffTrial();
    }
    return shipment;
  }

  private halve(shipment: Shipment, failure: Failure): void {
    const { bytes } = shipment;
    const halves = this.host.divide(shipment, 2);
    const halving = { failure, bytes, halfBytes: Math.max(...halves.map((half) => half.bytes)), passed: 0 };
    for (const half of halves.reverse()) {
      half.halving = halving;
      this.backlog.put(half, half === shipment ? this.restMs(shipment, failure) : askedDelayMs(failure));
    }
  }

  private restMs({ history }: Shipment, failure: Failure): number {
    const restMs = Math.max(backoffMs(history.failures), askedDelayMs(failure));
    return this.host.isDraining() ? Math.min(restMs, DRAIN_RETRY_MS) : restMs;
  }

  private trip(failure: Failure, epoch: number, isProbe: boolean): void {
    const { breaker } = this;
    const isNews = epoch === breaker.epoch;
    breaker.trip(this.host.isDraining() ? { ...failure, afterMs: undefined } : failure, epoch);
    if (this.host.isDraining()) breaker.probeWithin(DRAIN_RETRY_MS);
    const mayBeBlip = ['unavailable', 'unreachable', 'throttled'].includes(failure.kind) && !failure.afterMs;
    if (isNews && (isProbe || this.fault || !mayBeBlip)) this.noteTrouble(failure);
  }

  private noteTrouble(failure: Failure): void {
    this.fault = { failure, at: this.host.clock.now(), passes: this.evidence.passes };
  }

  private holdsOnlySuspects(): boolean {
    const { backlog } = this;
    const isSuspect = ({ isDivisible, hasFailed, family }: Shipment) => !isDivisible && hasFailed && family.isSuspect;
    return !backlog.hasFresh && !this.breaker.failure && backlog.shipments.every(isSuspect);
  }
}

function leastBy<T>(list: readonly T[], measure: (member: T) => number): T | undefined {
  return list.reduce<T | undefined>(
    (least, each) => (least && measure(least) <= measure(each) ? least : each),
    undefined,
  );
}

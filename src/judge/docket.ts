import { hashId } from '../tables/id-index.js';
import { NONE } from '../tables/rows.js';
import { FIRST_SEEN, HASH, OWN, QUEUE, SINCE, TraceTable } from '../tables/trace-table.js';
import { type Amounts, BYTES, type Bytes, type Claimant, Claims, ITEMS, NEXT_CLAIM, TRACE } from './claims.js';

export interface Waits {
  readonly SendDelay: number;
  readonly TraceTimeout: number;
  readonly SpanLimit: number;
  readonly MaxTraceSize: number;
}

/** Why a trace does not wait. `alone` is for a holder that has given up on the trace's own judge. */
export const URGENCIES = ['none', 'late', 'stress', 'limit', 'memory', 'alone'] as const;
export type Urgency = (typeof URGENCIES)[number];

/** `URGENT` traces wait only until the holders agree on who owns what, and `FORCED` ones not even for that. */
const [AWAITING_ROOT, ROOTED, URGENT, FORCED, DEFERRED] = [0, 1, 2, 3, 4];
const QUEUES = [AWAITING_ROOT, ROOTED, URGENT, FORCED, DEFERRED];

const FIRST_CLAIM = OWN;
const URGENCY = OWN + 1;

/** The traces that await a verdict, with their claims and deadlines. A trace goes by its row, until it is removed. */
export class Docket {
  readonly claims = new Claims();
  private readonly table = new TraceTable(QUEUES.length, [NONE, 0]);

  constructor(public waits: Waits) {}

  get size(): number {
    return this.table.rows.used;
  }

  get bytes(): number {
    return this.table.bytes + this.claims.bytes;
  }

  /** A trace's id is the four words of this array that start at its row. */
  get ids(): Int32Array {
    return this.table.rows.data;
  }

  find(id: Int32Array, at: number, hash = hashId(id, at)): number {
    return this.table.find(id, at, hash);
  }

  add(id: Int32Array, at: number, hash: number, now: number): number {
    return this.table.add(id, at, hash, AWAITING_ROOT, now | 0);
  }

  /** Claims stay in the order in which they came. */
  claim(trace: number, claimant: Claimant, handle: number): number {
    const claim = this.claims.open(claimant, handle, trace);
    const { data } = this.claims;
    let last = this.firstClaim(trace);
    if (last === NONE) this.ids[trace + FIRST_CLAIM] = claim;
    else {
      while (data[last + NEXT_CLAIM] !== NONE) last = data[last + NEXT_CLAIM];
      data[last + NEXT_CLAIM] = claim;
    }
    return claim;
  }

  /** A deadline only ever moves earlier. */
  extend(claim: number, amounts: Amounts, digest: Bytes | undefined, time: number): void {
    const { claims, waits, ids } = this;
    const now = time | 0;
    const trace = claims.data[claim + TRACE];
    const queue = ids[trace + QUEUE];
    const first = this.firstClaim(trace);
    claims.extend(claim, amounts, digest);
    if (queue === DEFERRED) this.table.move(trace, AWAITING_ROOT, now);
    if (queue >= URGENT) return;
    if (claims.sum(first, ITEMS) > waits.SpanLimit || claims.sum(first, BYTES) > waits.MaxTraceSize)
      this.expedite(trace, 'limit', now);
    else if (
      amounts.root >= 0 &&
      queue === AWAITING_ROOT &&
      ((now - ids[trace + SINCE]) | 0) + waits.SendDelay < waits.TraceTimeout
    )
      this.table.move(trace, ROOTED, now);
  }

  expedite(trace: number, urgency: Urgency, now: number): void {
    const queue = urgency === 'stress' || urgency === 'limit' ? URGENT : FORCED;
    if (this.ids[trace + QUEUE] === queue || this.ids[trace + QUEUE] === FORCED) return;
    if (this.ids[trace + URGENCY] === 0) this.ids[trace + URGENCY] = URGENCIES.indexOf(urgency);
    this.table.move(trace, queue, now | 0);
  }

  /** Leaves a trace undecided until more of it comes. */
  defer(trace: number, now: number): void {
    this.table.move(trace, DEFERRED, now | 0);
  }

  /** The first trace that waits for nothing, or with `areAgreed` for nothing else. Else `NONE`. */
  nextUrgent(areAgreed: boolean): number {
    const { heads } = this.table;
    return heads[FORCED] !== NONE || !areAgreed ? heads[FORCED] : heads[URGENT];
  }

  /** The trace with the earliest deadline, if that came by `horizon`; with `evenEarly`, whether or not. Else `NONE`. */
  nextDue(horizon: number, evenEarly: boolean): number {
    const [waiting, rooted] = [this.table.heads[AWAITING_ROOT], this.table.heads[ROOTED]];
    const isWaitingFirst =
      rooted === NONE || (waiting !== NONE && this.overdueMs(waiting, horizon) > this.overdueMs(rooted, horizon));
    const trace = isWaitingFirst ? waiting : rooted;
    return trace !== NONE && (evenEarly || this.overdueMs(trace, horizon) >= 0) ? trace : NONE;
  }

  /** Whether it has waited as long as it is meant to, or is not meant to wait. */
  isDue(trace: number, now: number): boolean {
    return this.ids[trace + QUEUE] >= URGENT ? this.urgencyOf(trace) !== 'memory' : this.overdueMs(trace, now) >= 0;
  }

  firstClaim(trace: number): number {
    return this.ids[trace + FIRST_CLAIM];
  }

  hashOf(trace: number): number {
    return this.ids[trace + HASH];
  }

  urgencyOf(trace: number): Urgency {
    return URGENCIES[this.ids[trace + URGENCY]];
  }

  ageMs(trace: number, now: number): number {
    return ((now | 0) - this.ids[trace + FIRST_SEEN]) | 0;
  }

  /** Takes out the claims that `isGone` picks. The trace stays, and keeps its deadline for whoever claims it next. */
  dropClaims(trace: number, isGone: (claim: number) => boolean): void {
    const { claims } = this;
    for (let claim = this.firstClaim(trace), previous = NONE, next = NONE; claim !== NONE; claim = next) {
      next = claims.data[claim + NEXT_CLAIM];
      if (!isGone(claim)) previous = claim;
      else {
        if (previous === NONE) this.ids[trace + FIRST_CLAIM] = next;
        else claims.data[previous + NEXT_CLAIM] = next;
        claims.free(claim);
      }
    }
  }

  remove(trace: number): void {
    this.dropClaims(trace, always);
    this.table.remove(trace);
  }

  forEach(visit: (trace: number) => void): void {
    for (const queue of QUEUES) this.table.forEach(queue, visit);
  }

  private overdueMs(trace: number, time: number): number {
    const wait = this.ids[trace + QUEUE] === ROOTED ? this.waits.SendDelay : this.waits.TraceTimeout;
    return (((time | 0) - this.ids[trace + SINCE]) | 0) - wait;
  }
}

const always = () => true;

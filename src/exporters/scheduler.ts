import type { Clock } from '../base/clock.js';
import type { Lane } from './lane.js';
import type { RequestSlots } from './slots.js';
import type { Tenant } from './tenant.js';

const STALL_CHECK_MS = 250;
/** After this many failed probes, a route waits its turn among the others that are down. */
const FIRST_PROBES = 3;

/** Lanes take turns within each class, and so do the classes: no number of new or dead tenants can starve a healthy one. */
const [HEALTHY, UNPROVEN, DOWN] = [0, 1, 2];

/** Decides which lane sends next. Only lanes that are ready are looked at, so many idle or failing ones cost nothing. */
export class Scheduler {
  private readonly ready = [HEALTHY, UNPROVEN, DOWN].map(() => new Map<Lane, Tenant>());
  private readonly timers = new Map<Lane, { at: number; cancel(): void }>();
  private turn = 0;
  /** Requests in flight for routes that are down. They may hang, so they get at most half of the slots. */
  private probes = 0;
  private cancelStallCheck: (() => void) | undefined;
  private isStopped = false;

  constructor(
    private readonly clock: Clock,
    private readonly slots: RequestSlots,
    /** Takes a slot at once, and resolves when it has given it back. */
    private readonly send: (lane: Lane, tenant: Tenant) => Promise<void>,
  ) {}

  /** To be called whenever a lane has changed. */
  update(lane: Lane, tenant: Tenant): void {
    const { waitMs } = lane;
    const own = waitMs <= 0 ? this.ready[classOf(lane)] : undefined;
    for (const lanes of this.ready) if (lanes !== own) lanes.delete(lane);
    own?.set(lane, tenant);
    const at = this.clock.now() + waitMs;
    const timer = this.timers.get(lane);
    if (own || this.isStopped || at >= (timer?.at ?? Number.POSITIVE_INFINITY) - 1) return;
    timer?.cancel();
    const cancel = this.clock.after(Math.ceil(waitMs), () => {
      this.timers.delete(lane);
      this.update(lane, tenant);
      this.dispatch();
    });
    this.timers.set(lane, { at, cancel });
  }

  /** Starts every request that there is room for. */
  dispatch(): void {
    if (this.isStopped) return;
    for (let misses = 0; misses < this.ready.length && this.slots.free > 0; ) {
      this.turn = (this.turn + 1) % this.ready.length;
      misses = this.startOne(this.turn) ? 0 : misses + 1;
    }
    if (this.slots.isShared && this.ready[HEALTHY].size + this.ready[UNPROVEN].size > 0)
      this.cancelStallCheck ??= this.clock.after(STALL_CHECK_MS, () => this.checkStalls());
  }

  stop(): void {
    this.isStopped = true;
    this.cancelStallCheck?.();
    for (const { cancel } of this.timers.values()) cancel();
  }

  private startOne(kind: number): boolean {
    if (kind === DOWN && this.probes > 0 && this.probes >= this.slots.free - 1) return false;
    for (const [lane, tenant] of this.ready[kind]) {
      if (!this.slots.hasRoomFor(tenant)) continue;
      // To the back of its class, if it has more.
      this.ready[kind].delete(lane);
      if (lane.waitMs <= 0) void this.run(lane, tenant, Number(kind === DOWN));
      this.update(lane, tenant);
      return true;
    }
    return false;
  }

  private async run(lane: Lane, tenant: Tenant, probes: number): Promise<void> {
    this.probes += probes;
    await this.send(lane, tenant);
    this.probes -= probes;
    this.dispatch();
  }

  private checkStalls(): void {
    this.cancelStallCheck = undefined;
    for (const kind of [HEALTHY, UNPROVEN])
      for (const tenant of new Set(this.ready[kind].values())) this.slots.preemptFor(tenant, kind === HEALTHY);
    this.dispatch();
  }
}

function classOf({ breaker, hasDelivered }: Lane): number {
  const { failure, probes } = breaker;
  if (failure && (failure.kind === 'timeout' || probes >= FIRST_PROBES)) return DOWN;
  return hasDelivered ? HEALTHY : UNPROVEN;
}

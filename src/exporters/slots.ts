import type { Clock } from '../base/clock.js';
import type { Tenant } from './tenant.js';

/** A request counts as stalled after this long, or after ten times what requests usually take. */
const LEAST_STALL_MS = 3000;
/** For so long after two tenants were seen, none of them takes the last slot while it has another. */
const SHARING_MS = 60_000;

export interface Slot {
  readonly tenant: Tenant;
  readonly startedAt: number;
  readonly bytes: number;
  /** Whether its route is down. */
  readonly isProbe: boolean;
  readonly abort: AbortController;
}

export interface SlotLimits {
  readonly concurrency: number;
  readonly memoryBytes: number;
}

/** Shares an exporter's `Concurrency` among its tenants. Every request takes a slot, whether it is a retry or not. */
export class RequestSlots {
  /** Oldest first. */
  private readonly taken = new Set<Slot>();
  private bytes = 0;
  private usualMs = 0;
  private lastTenant: Tenant | undefined;
  private sharedUntil = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly clock: Clock,
    private readonly limits: () => SlotLimits,
  ) {}

  get free(): number {
    return this.limits().concurrency - this.taken.size;
  }

  get isShared(): boolean {
    return this.clock.now() < this.sharedUntil;
  }

  noteDemand(tenant: Tenant): void {
    if (this.lastTenant && this.lastTenant.key !== tenant.key) this.sharedUntil = this.clock.now() + SHARING_MS;
    this.lastTenant = tenant;
  }

  hasRoomFor({ inFlight }: Tenant): boolean {
    if (inFlight === 0) return this.free > 0;
    return this.free > Number(this.isShared) && this.bytes <= this.limits().memoryBytes / 2;
  }

  take(tenant: Tenant, bytes: number, isProbe: boolean): Slot {
    const slot = { tenant, bytes, isProbe, startedAt: this.clock.now(), abort: new AbortController() };
    this.taken.add(slot);
    this.bytes += bytes;
    tenant.inFlight++;
    return slot;
  }

  release(slot: Slot, wasDelivered: boolean): void {
    this.taken.delete(slot);
    this.bytes -= slot.bytes;
    slot.tenant.inFlight--;
    if (wasDelivered) this.usualMs += (this.clock.now() - slot.startedAt - this.usualMs) / 4;
  }

  /**
   * Cuts off one stalled request of a tenant that has more than its share, to make room for one that waits. Probes give
   * way only to a tenant that is known to be served, so that some request ends even if the backend is slow for everyone.
   */
  preemptFor(waiting: Tenant, isProven: boolean): void {
    const stalledBefore = this.clock.now() - Math.max(LEAST_STALL_MS, 10 * this.usualMs);
    for (const { tenant, startedAt, isProbe, abort } of this.taken) {
      const hasMore = tenant !== waiting && (waiting.inFlight === 0 || tenant.inFlight > waiting.inFlight + 1);
      if (startedAt > stalledBefore || !hasMore || (isProbe && !isProven) || abort.signal.aborted) continue;
      abort.abort();
      return;
    }
  }

  abortAll(): void {
    for (const { abort } of this.taken) abort.abort();
  }
}

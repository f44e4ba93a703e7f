import type { Clock } from '../base/clock.js';
import type { Log } from '../base/log.js';
import { getOrAdd } from '../base/maps.js';
import type { ExportAccount } from './account.js';
import { type Batch, type Failure, KEY_HEADER, type Outcome, type Route, type Transport } from './batch.js';
import { failureOfError } from './classify.js';
import { type Attempt, Lane } from './lane.js';
import type { Ledger } from './ledger.js';
import { OptionalSignals } from './optional-signals.js';
import type { PartStore } from './queue.js';
import { Scheduler } from './scheduler.js';
import type { ExporterSettings } from './settings.js';
import { RequestSlots } from './slots.js';
import type { ExporterStatus } from './status.js';
import { Tenant, tenantKeyOf } from './tenant.js';

/** How long records are held whose sender supplied a key that the backend rejects. No edit of ours can mend that. */
export const REJECTED_KEY_HOLD_MS = 300_000;
const CREDENTIAL = /authorization|key|token|secret|team/i;
/** How long an empty lane remembers what it has learnt. */
const LINGER_MS = 30_000;
const LINGER_WITH_SIZE_MS = 600_000;
const CHORES_MS = 1000;
/** Others count as delivering for this long after one of them did. */
const LATELY_MS = 60_000;
const CUT_OFF: Failure = { kind: 'timeout', detail: 'no answer came, and another tenant needed the connection' };

export interface DispatcherParts {
  readonly name: string;
  readonly clock: Clock;
  readonly log: Log;
  readonly ledger: Ledger;
  readonly account: ExportAccount;
  readonly status: ExporterStatus;
  inHand: PartStore['inHand'];
  settings(): ExporterSettings;
  transport(): Transport;
  /** Whether no batch should wait to fill. */
  isHurried(): boolean;
  onSettled(): void;
}

/** Keeps a lane for each route, sends what the lanes have ready, and acts on the answers. */
export class Dispatcher {
  readonly tenants = new Map<string, Tenant>();
  readonly signals: OptionalSignals;
  isDraining = false;
  private readonly lanes = new Map<string, { lane: Lane; tenant: Tenant; usedAt: number }>();
  private readonly slots: RequestSlots;
  private readonly scheduler: Scheduler;
  private lastDelivery: { tenant: string; at: number } | undefined;
  private cancelChores: (() => void) | undefined;
  private isStopped = false;

  constructor(private readonly parts: DispatcherParts) {
    const { name, clock, log, settings } = parts;
    this.signals = new OptionalSignals(name, clock, log);
    this.slots = new RequestSlots(clock, settings);
    this.scheduler = new Scheduler(clock, this.slots, (lane, tenant) => this.send(lane, tenant));
  }

  /** The lane of a route that has something new to send. Call `update` once it has been added. */
  open(route: Route): { lane: Lane; tenant: Tenant } {
    const entry = getOrAdd(this.lanes, route.id, () => this.createLane(route));
    entry.usedAt = this.parts.clock.now();
    this.slots.noteDemand(entry.tenant);
    this.scheduleChores();
    return entry;
  }

  update(lane: Lane, tenant: Tenant): void {
    const { trouble, route } = lane;
    // A sender's own mistake, or a signal that the backend never had, is no fault of the exporter's.
    const isExcused =
      trouble &&
      (this.signals.excuses(route.format, trouble) ||
        (this.isKeyRejected(lane, tenant) && this.areOthersDelivering(tenant)));
    this.parts.status.update(lane, isExcused ? undefined : trouble);
    this.scheduler.update(lane, tenant);
  }

  dispatch(): void {
    this.scheduler.dispatch();
  }

  retryNow(): void {
    for (const { lane, tenant } of this.lanes.values()) {
      lane.retryNow();
      this.update(lane, tenant);
    }
    this.dispatch();
  }

  areOthersDelivering({ key }: Tenant): boolean {
    const last = this.lastDelivery;
    return last !== undefined && last.tenant !== key && this.parts.clock.now() - last.at < LATELY_MS;
  }

  /** Sets aside what is held under rejected keys, oldest first, until `isEnough`. */
  shedRejectedKeys(isEnough: () => boolean): void {
    for (const { lane, tenant } of this.lanes.values()) {
      if (isEnough()) return;
      if (this.isKeyRejected(lane, tenant) && this.areOthersDelivering(tenant)) this.giveUpKey(lane, tenant);
    }
  }

  stop(): void {
    this.isStopped = true;
    this.cancelChores?.();
    this.scheduler.stop();
    this.slots.abortAll();
    for (const { lane } of this.lanes.values()) lane.backlog.wake();
  }

  private createLane(route: Route): { lane: Lane; tenant: Tenant; usedAt: number } {
    const { clock, ledger, settings, isHurried } = this.parts;
    const ownsQueue = !settings().hasTenants && route.format !== 'logs' && route.format !== 'metrics';
    const tenant = getOrAdd(this.tenants, tenantKeyOf(route), (key) => new Tenant(key, ownsQueue));
    const lane: Lane = new Lane(route, {
      clock,
      limits: () => settings().limits,
      batchTimeoutMs: () => (this.isDraining || isHurried() ? 0 : settings().batchTimeoutMs),
      isDraining: () => this.isDraining,
      divide: (shipment, pieces) => ledger.divide(shipment, pieces, tenant),
      onDue: () => {
        this.update(lane, tenant);
        this.dispatch();
      },
    });
    tenant.lanes.set(route.id, lane);
    return { lane, tenant, usedAt: 0 };
  }

  private async send(lane: Lane, tenant: Tenant): Promise<void> {
    const { ledger, account, clock } = this.parts;
    const attempt = lane.next();
    const { shipment } = attempt;
    if (!shipment.history.last) account.queueTimeMicros.observe((clock.now() - shipment.queuedAt) * 1000);
    const { batch, close } = ledger.open(shipment, tenant);
    const slot = this.slots.take(tenant, batch.body.length, lane.breaker.failure !== undefined);
    const isWanted = shipment.parts.length > 0 && this.takes(lane.route);
    const outcome = await (isWanted
      ? this.parts.inHand(shipment.parts, () => this.request(batch, slot.abort.signal))
      : undefined);
    this.slots.release(slot, outcome?.kind === 'sent');
    if (this.isStopped) return close();

    if (outcome?.kind === 'sent') {
      this.lastDelivery = { tenant: tenant.key, at: clock.now() };
      this.signals.notePass(lane.route.format);
      if (outcome.detail) this.parts.status.noteError(outcome.detail);
      lane.passed(attempt, ledger.deliver(shipment, batch, outcome, tenant));
    } else if (outcome) this.onFailure(lane, tenant, attempt, outcome);
    else this.skip(lane, tenant, attempt);
    close();
    this.update(lane, tenant);
    this.parts.onSettled();
  }

  private async request({ route, body, entries }: Batch, signal: AbortSignal): Promise<Outcome> {
    // Looked up for each attempt: a reload may have mended the endpoint or the key.
    const { sendKey } = this.parts.settings();
    const headers =
      sendKey && this.usesSendKey(route) ? { ...route.headers, [KEY_HEADER]: sendKey.key } : route.headers;
    let outcome: Outcome;
    try {
      outcome = await this.parts.transport().send({ ...route, headers }, body, entries, signal);
    } catch (error) {
      outcome = failureOfError(error);
    }
    return signal.aborted && outcome.kind !== 'sent' ? CUT_OFF : outcome;
  }

  private onFailure(lane: Lane, tenant: Tenant, attempt: Attempt, failure: Failure): void {
    const { name, log, ledger, account, status, settings } = this.parts;
    const { onRefusal, listsSignals } = settings();
    const { shipment } = attempt;
    const { format } = lane.route;
    const cause = failure.kind === 'too-large' ? 'too_large' : 'rejected';
    const isFinal =
      onRefusal === 'drop' && failure.isPermanent && !(failure.kind === 'too-large' && shipment.isDivisible);
    if (!listsSignals && this.signals.noteFailure(format, failure, this.isDraining)) {
      this.skip(lane, tenant, attempt);
      return;
    }
    const isExcused = this.signals.excuses(format, failure);
    log.debug({ exporter: name, detail: failure.detail }, 'an export failed');
    if (!isExcused) status.noteError(failure.detail);
    account.failures++;
    if (isFinal && !isExcused) {
      lane.abandoned(attempt, failure);
      account.entriesRefused += shipment.entries;
      ledger.drop(shipment, cause, failure.detail, tenant);
    } else if (lane.failed(attempt, failure)) ledger.setAside(shipment, cause, failure.detail, tenant);
    else account.retries++;
  }

  /** Ends an attempt whose records are gone or not wanted. If it is their signal that is not, the whole lane goes with them. */
  private skip(lane: Lane, tenant: Tenant, attempt: Attempt): void {
    const { ledger } = this.parts;
    lane.abandoned(attempt);
    ledger.skip(attempt.shipment, tenant);
    if (!this.takes(lane.route)) for (const shipment of lane.takeAll()) ledger.skip(shipment, tenant);
  }

  takes({ format }: Route): boolean {
    return format === 'events' || (this.parts.settings().signals.includes(format) && !this.signals.isSkipped(format));
  }

  private usesSendKey({ usesSendKey, headers }: Route): boolean {
    return usesSendKey || (this.parts.settings().sendKey?.replacesAll === true && KEY_HEADER in headers);
  }

  /** Whether the backend rejects something that the sender supplied, as opposed to the operator's credentials. */
  private isKeyRejected({ breaker, route }: Lane, tenant: Tenant): boolean {
    if (breaker.failure?.kind !== 'unauthorized' || this.usesSendKey(route)) return false;
    const names = Object.keys(route.headers);
    return names.some((name) => CREDENTIAL.test(name)) || (names.length > 0 && this.areOthersDelivering(tenant));
  }

  private giveUpKey(lane: Lane, tenant: Tenant): void {
    const detail = `the backend rejects a sender's key: ${lane.breaker.failure?.detail}`;
    for (const shipment of lane.takeAll()) this.parts.ledger.setAside(shipment, 'rejected', detail, tenant);
    // What this sender sends next is held as long again.
    lane.breaker.openedAt = this.parts.clock.now();
    this.update(lane, tenant);
  }

  private scheduleChores(): void {
    if (this.isStopped || this.lanes.size === 0) return;
    this.cancelChores ??= this.parts.clock.after(CHORES_MS, () => {
      this.cancelChores = undefined;
      this.doChores();
      this.scheduleChores();
    });
  }

  private doChores(): void {
    const { clock, status, onSettled } = this.parts;
    const now = clock.now();
    for (const [id, entry] of this.lanes) {
      const { lane, tenant } = entry;
      if (!lane.isIdle) entry.usedAt = now;
      if (now - lane.breaker.openedAt >= REJECTED_KEY_HOLD_MS && this.isKeyRejected(lane, tenant))
        this.giveUpKey(lane, tenant);
      this.update(lane, tenant);
      if (now - entry.usedAt < (lane.sizeLimit.isLearned ? LINGER_WITH_SIZE_MS : LINGER_MS)) continue;
      status.update(lane, undefined);
      this.lanes.delete(id);
      tenant.lanes.delete(id);
      if (tenant.lanes.size === 0) this.tenants.delete(tenant.key);
    }
    onSettled();
  }
}

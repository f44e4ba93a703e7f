import type { BufferPool } from '../base/buffer-pool.js';
import type { Clock } from '../base/clock.js';
import { type Log, messageOf } from '../base/log.js';
import { Refusal } from '../base/refusal.js';
import { Excerpt } from '../formats/excerpt.js';
import type { Item } from '../formats/item.js';
import type { Format, Origin, Stamp } from '../formats/record.js';
import type { TraceReader } from '../formats/trace-reader.js';
import type { Outlet } from '../holder/outlet.js';
import { ExportAccount } from './account.js';
import { type Batch, type BatchLimits, type Encoder, type EncoderOutput, routeOf, type Transport } from './batch.js';
import { Dispatcher } from './dispatcher.js';
import type { Lane } from './lane.js';
import { Ledger, type SetAsideStore } from './ledger.js';
import { ExportQueue, type Part, type PartStore } from './queue.js';
import type { ExporterSettings } from './settings.js';
import { ExporterStatus } from './status.js';
import { type Tenant, tenantKeyOf } from './tenant.js';

// The layers that every destination shares:
//
//   encoder ─► queue ─► a lane for each route ─► scheduler and slots ─► transport ─► classify
//                          ▲                                                            │
//                          └──────────── diagnosis: route, size or content ◄────────────┘
//
// A record stays in the queue, and on disk, until the account says what became of it.

/** Tenants that are behind are refused before they fill this much of the queue between them. */
const SHARED_LOAD = 0.9;
/** What such tenants sent before that can overflow the queue. The others then still have this much of it. */
const RESERVED_LOAD = 0.25;
const MAX_LOAD = 2;
const BEHIND_MS = 1000;

export interface ExporterParts {
  readonly clock: Clock;
  readonly pool: BufferPool;
  readonly log: Log;
  readonly createEncoder: (output: EncoderOutput) => Encoder;
}

/** Takes decided records for one destination, and says when there is no room for more. */
export class Exporter implements Outlet, EncoderOutput {
  readonly account: ExportAccount;
  readonly status: ExporterStatus;
  readonly queue: ExportQueue;
  private readonly clock: Clock;
  private encoder: Encoder;
  private readonly createEncoder: () => Encoder;
  private readonly ledger: Ledger;
  private readonly dispatcher: Dispatcher;
  /** Lanes with parts that may not be sent before their slice is committed. */
  private readonly touched = new Map<Lane, Tenant>();
  private onEmpty: (() => void) | undefined;

  constructor(
    readonly name: string,
    public transport: Transport,
    public settings: ExporterSettings,
    { clock, pool, log, createEncoder }: ExporterParts,
  ) {
    this.clock = clock;
    this.account = new ExportAccount(name, clock, log);
    this.status = new ExporterStatus(name, clock, log);
    this.queue = new ExportQueue(pool, () => this.settings);
    this.ledger = new Ledger(this.queue, this.account);
    this.createEncoder = () => createEncoder(this);
    this.encoder = this.createEncoder();
    this.dispatcher = new Dispatcher({
      name,
      clock,
      log,
      ledger: this.ledger,
      inHand: (parts, work) => (this.queue.store ? this.queue.store.inHand(parts, work) : work()),
      account: this.account,
      status: this.status,
      settings: () => this.settings,
      transport: () => this.transport,
      isHurried: () => this.load > 1,
      onSettled: () => this.checkEmpty(),
    });
  }

  get wants(): Outlet['wants'] {
    return this.settings.wants;
  }

  get repeatsEnvelopes(): boolean {
    return this.encoder.repeatsEnvelopes;
  }

  get isFull(): boolean {
    const { load, settings } = this;
    if (load <= 1 || settings.onFull !== 'block') return false;
    let others = 0;
    for (const tenant of this.dispatcher.tenants.values()) if (!this.isBehind(tenant)) others += tenant.load(settings);
    return others > RESERVED_LOAD || load > MAX_LOAD;
  }

  get overheadBytes(): number {
    return this.queue.overheadBytes;
  }

  admit(origin: Origin, format: Format): void {
    const { load, settings, dispatcher } = this;
    if (load <= SHARED_LOAD / 2 || settings.onFull !== 'block') return;
    const tenant = dispatcher.tenants.get(tenantKeyOf(this.encoder.routeFor(origin, format)));
    if (!tenant) return;
    // It may take as much as it leaves free, or most of the queue when the backend is failing everyone.
    const share = (SHARED_LOAD - load) * (dispatcher.areOthersDelivering(tenant) ? 1 : 8);
    if (tenant.load(settings) > share && this.isBehind(tenant))
      throw new Refusal(
        'unavailable',
        "the backend is not taking this sender's data, and its share of the queue is full; retry shortly",
      );
  }

  add(trace: TraceReader, position: number, record: Item, stamp: Stamp): void {
    const { signals } = this.settings;
    const isWanted =
      signals.length === 3 ||
      signals.includes(record.kind === 'metrics' ? 'metrics' : trace.isLog(record) ? 'logs' : 'traces');
    try {
      if (isWanted) this.encoder.add(trace, position, record, stamp);
      else this.skip(Number(record.kind !== 'metrics'));
    } catch (error) {
      this.onEncoderFault(record, error);
    }
  }

  seal(): void {
    this.encoder.seal();
    if (this.load <= SHARED_LOAD) return;
    this.dispatcher.shedRejectedKeys(() => this.load <= SHARED_LOAD);
    while (this.settings.onFull === 'drop-oldest' && this.load > 1 && this.dropOldest());
  }

  dispatch(): void {
    for (const [lane, tenant] of this.touched) this.dispatcher.update(lane, tenant);
    this.touched.clear();
    this.dispatcher.dispatch();
    this.checkEmpty();
  }

  limits(): BatchLimits {
    return this.settings.limits;
  }

  emit(batch: Batch): void {
    if (!this.dispatcher.takes(batch.route)) {
      this.skip(batch.records);
      return;
    }
    const { lane, tenant } = this.dispatcher.open(batch.route);
    this.enqueue(lane, tenant, this.queue.add({ ...batch, route: lane.route }, this.clock.now(), tenant));
  }

  refuse(batch: Batch, detail: string): void {
    this.account.taken += batch.records;
    this.ledger.refuse(batch, 'too_large', detail);
  }

  /** Takes up a queue on disk, and the parts that an earlier run left in it. */
  resume(store: PartStore, parts: readonly Part[]): void {
    this.queue.store = store;
    for (const part of parts) {
      const { lane, tenant } = this.dispatcher.open(part.route);
      this.queue.adopt(part, tenant);
      if (store.hasCausedCrashes(part)) {
        this.account.taken += part.records;
        this.ledger.quarantine(part, tenant);
      } else this.enqueue(lane, tenant, part);
    }
  }

  setAsideIn(store: SetAsideStore): void {
    this.ledger.setAsideStore = store;
  }

  /** Tries what is held at once, since new settings or credentials may have mended its route. */
  retryNow(): void {
    this.dispatcher.signals.reset();
    this.dispatcher.retryNow();
  }

  /** From now on nothing waits for a batch to fill, nor long for a retry. */
  beginDraining(): void {
    this.dispatcher.isDraining = true;
    this.dispatcher.retryNow();
  }

  whenEmpty(): Promise<void> {
    return new Promise((resolve) => {
      this.onEmpty = resolve;
      this.dispatch();
    });
  }

  /** Gives up on what is left. */
  async stop(): Promise<void> {
    this.dispatcher.stop();
    await this.transport.close();
  }

  private get load(): number {
    return this.queue.load(this.settings);
  }

  private isBehind(tenant: Tenant): boolean {
    return !tenant.ownsQueue && tenant.isBehind(this.clock.now() - this.settings.batchTimeoutMs - BEHIND_MS);
  }

  private enqueue(lane: Lane, tenant: Tenant, part: Part): void {
    this.account.taken += part.records;
    lane.add(part);
    this.touched.set(lane, tenant);
  }

  /** A record that cannot be encoded costs only itself, and only for this exporter. */
  private onEncoderFault(record: Item, error: unknown): void {
    const { format, origin } = record;
    this.encoder.seal();
    this.encoder = this.createEncoder();
    const excerpt = new Excerpt().begin(format);
    excerpt.add(record);
    const { headers } = this.encoder.routeFor(origin, format);
    const batch = { route: routeOf(format, headers, origin.dataset), body: excerpt.finish(), records: 1, entries: 1 };
    this.account.taken++;
    this.ledger.refuse(batch, 'unsupported', `it cannot be encoded: ${messageOf(error)}`);
  }

  private skip(records: number): void {
    this.account.taken += records;
    this.account.skipped += records;
  }

  /** From the tenant that takes the most. Returns whether there was anything that is not being sent. */
  private dropOldest(): boolean {
    const byLoad = [...this.dispatcher.tenants.values()].sort((a, b) => b.load(this.settings) - a.load(this.settings));
    for (const tenant of byLoad) {
      for (const lane of [...tenant.lanes.values()].sort((a, b) => a.backlog.freshSince - b.backlog.freshSince || 0)) {
        const shipment = lane.takeOldest();
        if (!shipment) continue;
        this.ledger.drop(shipment, 'queue_full', 'the queue is full, and OnFull is drop-oldest', tenant);
        this.touched.set(lane, tenant);
        return true;
      }
    }
    return false;
  }

  private checkEmpty(): void {
    if (this.queue.parts === 0) this.onEmpty?.();
  }
}

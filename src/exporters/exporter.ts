import type { BufferPool } from '../base/buffer-pool.js';
import type { Clock } from '../base/clock.js';
import type { Log } from '../base/log.js';
import { totalLength } from '../base/numbers.js';
import type { Outlet } from '../decision/outlet.js';
import type { Item } from '../formats/item.js';
import type { Stamp } from '../formats/record.js';
import type { TraceReader } from '../formats/trace-reader.js';
import { ExportAccount } from './account.js';
import type { Batch, BatchLimits, Encoder, EncoderOutput, LossCause, Route, Transport } from './batch.js';
import { joinBatches } from './batch-tools.js';
import { deliver } from './delivery.js';
import { ExportQueue, type Lane, type Part, type PartStore } from './queue.js';

export interface ExporterSettings {
  readonly wants: Outlet['wants'];
  readonly limits: BatchLimits;
  readonly batchTimeoutMs: number;
  readonly concurrency: number;
  readonly queueBytes: number;
  /** How much of the queue may be in memory. */
  readonly memoryBytes: number;
  readonly onFull: 'block' | 'drop-oldest';
}

export interface ExporterParts {
  readonly clock: Clock;
  readonly pool: BufferPool;
  readonly log: Log;
  readonly createEncoder: (output: EncoderOutput) => Encoder;
}

/** Requests of metrics are passed on as they came, never joined. */
const ONE_PART: BatchLimits = { entries: 0, bytes: 0 };
/** How soon a failed batch is tried again during shutdown, whatever its backoff. */
const DRAIN_RETRY_MS = 500;

/** The layers that every destination shares: a queue bounded in bytes, batching, and retrying for as long as there is room. */
export class Exporter implements Outlet, EncoderOutput {
  readonly account: ExportAccount;
  readonly queue: ExportQueue;
  private readonly encoder: Encoder;
  /** Requests in flight. A batch that is waiting to be retried does not count. */
  private active = 0;
  /** The size of the batches in hand, waiting or not. */
  private sendingBytes = 0;
  private state: 'running' | 'draining' | 'stopped' = 'running';
  private cancelTimer: (() => void) | undefined;
  private onEmpty: (() => void) | undefined;
  private readonly sleepers = new Set<() => void>();

  constructor(
    readonly name: string,
    public transport: Transport,
    public settings: ExporterSettings,
    private readonly parts: ExporterParts,
  ) {
    this.account = new ExportAccount(name, parts.log);
    this.queue = new ExportQueue(parts.pool);
    this.encoder = parts.createEncoder(this);
  }

  get wants(): Outlet['wants'] {
    return this.settings.wants;
  }

  get isFull(): boolean {
    return this.settings.onFull === 'block' && this.isOverfull;
  }

  get overheadBytes(): number {
    return this.queue.overheadBytes;
  }

  add(trace: TraceReader, position: number, record: Item, stamp: Stamp): void {
    this.encoder.add(trace, position, record, stamp);
  }

  seal(): void {
    this.encoder.seal();
    while (this.settings.onFull === 'drop-oldest' && this.isOverfull) {
      const part = this.queue.takeOldest();
      if (!part) break;
      this.account.lose('queue_full', part.records, 'the queue is full, and OnFull is drop-oldest');
      this.queue.finish(part);
    }
  }

  /** Takes up a queue on disk, and the parts that an earlier run left in it. */
  resume(store: PartStore, parts: readonly Part[]): void {
    this.queue.store = store;
    for (const part of parts) {
      this.account.taken += part.records;
      this.queue.push(part);
    }
  }

  limits(): BatchLimits {
    return this.settings.limits;
  }

  emit(route: Route, body: Buffer, records: number, entries: number): void {
    this.account.taken += records;
    this.queue.add(route, body, { records, entries, queuedAt: this.parts.clock.now() }, this.settings.memoryBytes / 4);
  }

  lose(cause: LossCause, records: number, detail: string): void {
    this.account.taken += records;
    this.account.lose(cause, records, detail);
  }

  /** From now on nothing waits for a batch to fill, nor long for a retry. */
  hurry(): void {
    if (this.state !== 'running') return;
    this.state = 'draining';
    for (const wake of this.sleepers) wake();
    this.dispatch();
  }

  whenEmpty(): Promise<void> {
    return new Promise((resolve) => {
      this.onEmpty = resolve;
      this.dispatch();
    });
  }

  /** Gives up on what is left. */
  async stop(): Promise<void> {
    this.state = 'stopped';
    this.cancelTimer?.();
    for (const wake of this.sleepers) wake();
    await this.transport.close();
  }

  private get isOverfull(): boolean {
    const { bytes, residentBytes, overheadBytes } = this.queue;
    return (
      bytes > this.settings.queueBytes || residentBytes + this.sendingBytes + overheadBytes > this.settings.memoryBytes
    );
  }

  private get hasFreeHands(): boolean {
    return this.active < this.settings.concurrency && this.sendingBytes <= this.settings.memoryBytes / 2;
  }

  /** Starts every batch that is ready, and sets a timer for the next one that will be. */
  dispatch(): void {
    if (this.state === 'stopped') return;
    const { lanes } = this.queue;
    let soonestMs = Number.POSITIVE_INFINITY;
    for (const lane of lanes.values()) {
      // Whatever ends a request calls this again.
      if (!this.hasFreeHands) break;
      while (lane.parts.size > 0 && lane.failing === 0 && this.hasFreeHands) {
        const waitMs = this.waitFor(lane);
        if (waitMs > 0) {
          soonestMs = Math.min(soonestMs, waitMs);
          break;
        }
        void this.send(lane);
        // To the back, so that lanes take turns.
        lanes.delete(lane.route.id);
        lanes.set(lane.route.id, lane);
      }
      if (lane.parts.size === 0 && lane.sending === 0) lanes.delete(lane.route.id);
    }
    if (soonestMs < Number.POSITIVE_INFINITY) {
      this.cancelTimer ??= this.parts.clock.after(soonestMs, () => {
        this.cancelTimer = undefined;
        this.dispatch();
      });
    }
    if (this.queue.parts === 0) this.onEmpty?.();
  }

  private waitFor({ parts, entries, bytes, route }: Lane): number {
    const { limits, batchTimeoutMs } = this.settings;
    const isReady = entries >= limits.entries || bytes >= limits.bytes || route.format === 'metrics';
    if (isReady || this.state === 'draining' || this.isOverfull) return 0;
    return (parts.first?.queuedAt ?? 0) + batchTimeoutMs - this.parts.clock.now();
  }

  private async send(lane: Lane): Promise<void> {
    const { queue, account } = this;
    const { pool, clock } = this.parts;
    const parts = queue.take(lane, lane.route.format === 'metrics' ? ONE_PART : this.settings.limits);
    const batches = parts.flatMap((part) => this.batchOf(part));
    account.queueTimeMicros.observe((clock.now() - parts[0].queuedAt) * 1000);
    let hasFailed = false;
    const pause = (delayMs: number) => {
      if (!hasFailed) lane.failing++;
      hasFailed = true;
      return this.pause(delayMs);
    };
    const bytes = totalLength(parts);
    this.sendingBytes += bytes;
    this.active++;
    lane.sending++;
    // Looked up for each attempt: a reload may have mended the endpoint. Async, so that a throw is a failed attempt.
    const send: Transport['send'] = async (...request) => this.transport.send(...request);
    const isSettled = await (batches.length === 0 ||
      deliver(joinBatches(batches, pool), { send, pool, account, pause }));
    this.active--;
    this.sendingBytes -= bytes;
    lane.sending--;
    if (hasFailed) lane.failing--;
    if (isSettled && this.state !== 'stopped') for (const part of parts) queue.finish(part);
    this.dispatch();
  }

  private batchOf(part: Part): Batch[] {
    const body = this.queue.claimBody(part);
    if (body) return [{ ...part, body }];
    this.account.lose('damaged', part.records, 'a stored batch cannot be read');
    return [];
  }

  private pause(delayMs: number): Promise<boolean> {
    if (this.state === 'stopped') return Promise.resolve(false);
    return new Promise((resolve) => {
      const wake = () => {
        cancel();
        this.sleepers.delete(wake);
        this.active++;
        resolve(this.state !== 'stopped');
      };
      const cancel = this.parts.clock.after(
        this.state === 'draining' ? Math.min(delayMs, DRAIN_RETRY_MS) : delayMs,
        wake,
      );
      this.sleepers.add(wake);
      this.active--;
      this.dispatch();
    });
  }
}

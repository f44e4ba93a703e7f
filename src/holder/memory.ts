import type { BufferPool } from '../base/buffer-pool.js';
import type { Clock } from '../base/clock.js';
import { Refusal } from '../base/refusal.js';
import type { HeldTraces } from './held-traces.js';
import type { Outlet } from './outlet.js';
import type { Chunk } from './record-store.js';

/** Relief starts at the first share of the limit and aims at the second, so that requests are seldom refused. */
const HIGH_WATER = 0.85;
const LOW_WATER = 0.7;
/** Bytes copied by compaction in one slice of the loop. */
const COMPACTION_BYTES = 8 * 2 ** 20;
const TRIM_INTERVAL_MS = 10_000;
const FULL_MS = 10_000;
const SMALL_CHUNK_BYTES = 2048;
/** So much stays in memory all the same, which spares a small node reading anything back. */
const RESIDENT_BYTES = 4 * 2 ** 20;
/** As shares of the limit: how far the runtime may grow before that counts against it, and the most that can count. */
const FREE_GROWTH = 0.2;
const MAX_COUNTED_GROWTH = 0.25;

/** Counts what the process holds against its limit, and frees some when that is near. */
export class Memory {
  /** Whether waiting spans are needed again only if they are kept, so that the journal's copy will do. */
  prefersDisk = false;
  /** The largest request refused since the last relief, which the next one makes room for. */
  private wantedBytes = 0;
  private refusedAt = Number.NEGATIVE_INFINITY;
  private trimmedAt = 0;
  private runtimeBytes = 0;
  private limitBytes = Number.POSITIVE_INFINITY;

  constructor(
    private readonly clock: Clock,
    private readonly pool: BufferPool,
    private readonly traces: HeldTraces,
    private readonly outlets: readonly Outlet[],
    private readonly otherBytes: () => number,
  ) {}

  get limit(): number {
    return this.limitBytes;
  }

  set limit(bytes: number) {
    this.limitBytes = bytes;
    this.capPool();
  }

  /** The limit, less what the runtime has taken of it. */
  private get room(): number {
    return this.limitBytes - this.runtimeBytes;
  }

  get pooledBytes(): number {
    return this.pool.usedBytes + this.pool.idleBytes;
  }

  /** Work that makes much garbage, such as writing JSON, grows the heap. Spans must then make do with less. */
  noteRuntimeGrowth(bytes: number): void {
    const { limit } = this;
    this.runtimeBytes = Math.max(0, Math.min(MAX_COUNTED_GROWTH * limit, bytes - FREE_GROWTH * limit));
    this.capPool();
  }

  /** Requests being read, waiting spans and their index, remembered verdicts, and export queues. */
  get used(): number {
    let bytes = this.pool.usedBytes + this.traces.overheadBytes + this.otherBytes();
    for (const outlet of this.outlets) bytes += outlet.overheadBytes;
    return bytes;
  }

  get isPressed(): boolean {
    return this.used + this.wantedBytes > HIGH_WATER * this.room;
  }

  /** Whether it has lately refused a request, and relief has not made room since. */
  get isFull(): boolean {
    return this.clock.now() - this.refusedAt < FULL_MS && this.isPressed;
  }

  /** Throws unless `bytes` more fit. */
  admit(bytes: number): void {
    if (bytes > LOW_WATER * this.limit) {
      throw new Refusal(
        'too-large',
        `the request needs ${bytes} bytes, too much for the memory limit of ${this.limit}; send smaller batches or raise the limit`,
      );
    }
    if (this.used + bytes <= this.room) return;
    this.refusedAt = this.clock.now();
    this.wantedBytes = Math.max(this.wantedBytes, bytes);
    throw new Refusal('unavailable', 'memory is full; retry shortly');
  }

  /**
   * Frees requests that only stragglers still need, by moving those or leaving them to the disk. Under
   * pressure the disk takes over whole requests too. Returns whether there may be more to do.
   */
  compact(usualWaitMs: number): boolean {
    const { store } = this.traces;
    this.trimPool();
    const { isPressed } = this;
    // Until then, most of a request's traces finish by themselves.
    const before = isPressed ? Number.POSITIVE_INFINITY : this.clock.now() - usualWaitMs;
    let budget = COMPACTION_BYTES;
    for (const chunk of store.resident) {
      if (chunk.arrivedAt > before || budget <= 0) break;
      const { length } = chunk.buffer;
      if (length <= SMALL_CHUNK_BYTES || chunk.waitingBytes > length * (isPressed ? 0.75 : 0.5)) continue;
      if (chunk.backing) store.spill(chunk);
      else store.compact(chunk);
      budget -= chunk.waitingBytes;
    }
    // Newest first: those are needed last.
    for (const chunk of isPressed ? [...store.resident].reverse() : []) {
      if (!chunk.backing || this.used + this.wantedBytes <= LOW_WATER * this.room) break;
      store.spill(chunk);
    }
    return budget <= 0;
  }

  /** Lets go of a request that has just been filed, if the journal has it. */
  leaveToDisk(chunk: Chunk, isRecovered = false): void {
    const { store } = this.traces;
    if (
      (this.prefersDisk || isRecovered) &&
      chunk.backing &&
      chunk.waiting > 0 &&
      store.residentBytes > Math.min(RESIDENT_BYTES, this.limit / 16)
    )
      store.spill(chunk);
  }

  private capPool(): void {
    this.pool.maxBytes = HIGH_WATER * this.room;
  }

  private trimPool(): void {
    if (this.clock.now() - this.trimmedAt < TRIM_INTERVAL_MS) return;
    this.trimmedAt = this.clock.now();
    this.pool.trim();
  }

  /** The share of the waiting bytes that must be decided early. It is 0 unless there is pressure. */
  shareToEvict(): number {
    const { isPressed } = this;
    const excess = this.used + this.wantedBytes - LOW_WATER * this.room;
    this.wantedBytes = 0;
    if (!isPressed || this.traces.size === 0) return 0;
    let held = this.traces.overheadBytes;
    for (const chunk of this.traces.store.resident) held += chunk.waitingBytes;
    return excess / held;
  }
}

import { addTo } from '../base/maps.js';
import type { SamplerSettings } from '../config/rules-schema.js';
import { allocateEvenly, type ByKey } from './keyed/allocate.js';
import { KeyedSampler, type SavedTables } from './keyed/keyed-sampler.js';
import { type SamplerContext, throughputGoal } from './shared/sampler.js';

const DEFAULT_UPDATES = 30;

/** Aims at a number of items a second, shared evenly among the keys of a sliding window. */
export class WindowedThroughputSampler extends KeyedSampler {
  /** The counts of each update in the window, oldest first. */
  private buckets: ByKey[] = [];
  /** The keys in the window and in the current update. */
  private keys = new Set<string>();
  private readonly updates: number;

  constructor(
    private readonly settings: SamplerSettings<'WindowedThroughputSampler'>,
    context: SamplerContext,
  ) {
    const { UpdateFrequency, LookbackFrequency } = settings;
    super('windowedthroughput', settings, UpdateFrequency, 1, context);
    this.updates = LookbackFrequency ? Math.max(1, Math.floor(LookbackFrequency / UpdateFrequency)) : DEFAULT_UPDATES;
    this.nextRebuildAt -= this.nextRebuildAt % UpdateFrequency;
  }

  override save(): SavedTables {
    return { ...super.save(), buckets: this.buckets.map((bucket) => [...bucket]) };
  }

  override restore(state: SavedTables): void {
    super.restore(state);
    this.buckets = state.buckets?.map((bucket) => new Map(bucket)) ?? [];
  }

  protected override hasRoomFor(key: string): boolean {
    return this.keys.size < this.settings.MaxKeys || this.keys.has(key);
  }

  protected override count(key: string, items: number): void {
    super.count(key, items);
    this.keys.add(key);
  }

  protected rebuild(counts: ByKey, idle: number): void {
    const empty = Array.from({ length: Math.min(idle, this.updates) }, (): ByKey => new Map());
    this.buckets = [...this.buckets, counts, ...empty].slice(-this.updates);
    const totals: ByKey = new Map();
    for (const bucket of this.buckets) for (const [key, count] of bucket) addTo(totals, key, count);
    this.keys = new Set(totals.keys());
    this.rates = allocateEvenly(totals, this.goalFor(0) * this.updates);
  }

  protected get goal() {
    return { perSecond: throughputGoal(this.settings, this.context) };
  }

  protected override get memoryMs(): number {
    return this.intervalMs * this.updates;
  }
}

import { Histogram } from '../../base/histogram.js';
import { addTo } from '../../base/maps.js';
import type { TraceView } from '../../fields/trace-view.js';
import type { Rating, Sampler, SamplerContext, SamplerReport } from '../shared/sampler.js';
import { type ByKey, OVERFLOW } from './allocate.js';
import { KeyWatch } from './key-watch.js';
import { TraceKey } from './trace-key.js';

export interface KeySettings {
  readonly FieldList: readonly string[];
  readonly UseTraceLength: boolean;
  readonly MaxKeys: number;
}

type Pairs = [key: string, value: number][];

export interface SavedTables {
  readonly rates?: Pairs | undefined;
  readonly averages?: Pairs;
  readonly buckets?: Pairs[];
}

/** What Refinery's dynamic samplers share: count traces by key, and look each key up in a table that is rebuilt every interval. */
export abstract class KeyedSampler implements Sampler {
  readonly watch: KeyWatch;
  readonly keysPerInterval = new Histogram();
  /** Items by key in this interval. */
  protected counts: ByKey = new Map();
  protected countedItems = 0;
  /** Undefined until the first rebuild with data. */
  protected rates: ByKey | undefined;
  protected nextRebuildAt: number;
  private readonly key: TraceKey;
  private lastCounts: ByKey = new Map();

  constructor(
    readonly reason: string,
    protected readonly keySettings: KeySettings,
    protected readonly intervalMs: number,
    private readonly warmUpRate: number,
    protected readonly context: SamplerContext,
  ) {
    this.key = new TraceKey(keySettings.FieldList, keySettings.UseTraceLength, context.columns);
    this.watch = new KeyWatch(this.key, context.clock.now());
    this.nextRebuildAt = context.clock.now() + intervalMs;
  }

  /** Keys in this interval. */
  get keyCount(): number {
    return this.counts.size;
  }

  rate(trace: TraceView): Rating {
    const now = this.context.clock.now();
    this.catchUp(now);
    const key = this.key.of(trace);
    const counted = this.hasRoomFor(key) ? key : OVERFLOW;
    if (counted === OVERFLOW) this.watch.overflowed++;
    else if (this.rates?.has(key) === false) this.watch.keptAsNew++;
    this.watch.note(trace, key, now);
    const oneIn = this.lookUp(counted);
    this.count(counted, trace.size);
    return { oneIn, reason: this.reason, key };
  }

  preview(trace: TraceView): Rating {
    const key = this.key.of(trace);
    return { oneIn: this.lookUp(this.hasRoomFor(key) ? key : OVERFLOW), reason: this.reason, key };
  }

  report(): SamplerReport {
    const counts = new Map(this.lastCounts);
    for (const [key, items] of this.counts) addTo(counts, key, items);
    const keys = [...counts].map(([key, items]) => ({
      key: key === OVERFLOW ? '(beyond MaxKeys)' : key,
      items,
      rate: this.lookUp(key),
    }));
    return { goal: this.goal, intervalMs: this.memoryMs, keys: this.watch.report(keys, this.context.clock.now()) };
  }

  /** How far back its rates look. */
  protected get memoryMs(): number {
    return this.intervalMs;
  }

  save(): SavedTables {
    return { rates: this.rates && [...this.rates] };
  }

  restore({ rates }: SavedTables): void {
    this.rates = rates && new Map(rates);
  }

  /** Makes the next table from the counts of the interval that has just ended. `idle` more passed without traffic. */
  protected abstract rebuild(counts: ByKey, idle: number): void;

  protected abstract get goal(): SamplerReport['goal'];

  /** How many of `items` in one interval the goal would keep. */
  protected goalFor(items: number): number {
    const { rate = 1, perSecond } = this.goal;
    return perSecond === undefined ? Math.max(1, items) / rate : (perSecond * this.intervalMs) / 1000;
  }

  protected hasRoomFor(key: string): boolean {
    return this.counts.size < this.keySettings.MaxKeys || this.counts.has(key);
  }

  protected count(key: string, items: number): void {
    addTo(this.counts, key, items);
    this.countedItems += items;
  }

  protected takeCounts(): ByKey {
    const { counts } = this;
    this.keysPerInterval.observe(counts.size);
    if (counts.size > 0) this.lastCounts = counts;
    this.counts = new Map();
    this.countedItems = 0;
    return counts;
  }

  private lookUp(key: string): number {
    if (!this.rates) return this.warmUpRate;
    const rate = this.rates.get(key);
    if (rate !== undefined || key !== OVERFLOW) return rate ?? 1;
    // A flood of new keys has no rate until the interval ends, and must not be kept whole till then.
    return Math.max(1, Math.round(this.countedItems / this.goalFor(this.countedItems)));
  }

  /** Tables are rebuilt when next needed, so a sampler needs no timer. */
  private catchUp(now: number): void {
    const late = now - this.nextRebuildAt;
    if (late < 0) return;
    const idle = Math.floor(late / this.intervalMs);
    this.nextRebuildAt += (idle + 1) * this.intervalMs;
    this.rebuild(this.takeCounts(), idle);
  }
}

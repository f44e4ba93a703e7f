import { sum } from '../../base/numbers.js';
import type { SamplerContext } from '../shared/sampler.js';
import { allocateByLog, type ByKey } from './allocate.js';
import { KeyedSampler, type KeySettings, type SavedTables } from './keyed-sampler.js';

export interface EmaSettings extends KeySettings {
  readonly AdjustmentInterval: number;
  readonly Weight: number;
  readonly AgeOutValue?: number | undefined;
  readonly BurstMultiple: number;
  readonly BurstDetectionDelay: number;
}

/** Sets rates from a moving average of each key's count, and does so early when traffic bursts. */
export abstract class EmaSampler extends KeyedSampler {
  protected averages: ByKey = new Map();
  private burstItems = 0;
  private intervals = 0;

  constructor(
    reason: string,
    private readonly ema: EmaSettings,
    warmUpRate: number,
    context: SamplerContext,
  ) {
    super(reason, ema, ema.AdjustmentInterval, warmUpRate, context);
  }

  override save(): SavedTables {
    return { ...super.save(), averages: [...this.averages] };
  }

  override restore(state: SavedTables): void {
    super.restore(state);
    this.averages = new Map(state.averages);
  }

  protected override count(key: string, items: number): void {
    super.count(key, items);
    if (this.burstItems > 0 && this.countedItems >= this.burstItems && this.intervals >= this.ema.BurstDetectionDelay) {
      this.nextRebuildAt = this.context.clock.now() + this.intervalMs;
      this.average(this.takeCounts());
    }
  }

  protected rebuild(counts: ByKey, idle: number): void {
    this.intervals += 1 + idle;
    // An interval without traffic says nothing about the mix, so nothing decays.
    if (counts.size > 0) this.average(counts);
  }

  private average(counts: ByKey): void {
    const { Weight, AgeOutValue, BurstMultiple } = this.ema;
    const averages: ByKey = new Map();
    for (const key of new Set([...this.averages.keys(), ...counts.keys()])) {
      const average = (1 - Weight) * (this.averages.get(key) ?? 0) + Weight * (counts.get(key) ?? 0);
      if (average >= (AgeOutValue || Weight)) averages.set(key, average);
    }
    const items = sum([...averages.values()].map((average) => Math.max(1, average)));
    this.averages = averages;
    this.burstItems = items * BurstMultiple;
    this.rates = allocateByLog(averages, this.goalFor(items));
  }
}

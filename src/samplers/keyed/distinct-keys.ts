import { hashOfText } from '../../base/hash.js';
import type { WindowCounts } from '../shared/sampler.js';

export const WINDOWS_MS = { '15s': 15_000, '30s': 30_000, '1m': 60_000, '5m': 300_000 };
const CAPACITY = 4096;

/** Counts distinct keys over sliding windows. Exact up to a few thousand; beyond, it follows only a share of them and scales up. */
export class DistinctKeys {
  /** When each followed key was last seen, in tenths of a second, by its hash. Both stay small integers. */
  private readonly seenAt = new Map<number, number>();
  /** One key in 2^level is followed. */
  private level = 0;

  constructor(private readonly epoch: number) {}

  add(key: string, now: number): void {
    const hash = hashOfText(key) >>> 2;
    if (!this.follows(hash)) return;
    this.seenAt.set(hash, Math.floor((now - this.epoch) / 100));
    if (this.seenAt.size < CAPACITY) return;
    this.prune(now);
    while (this.seenAt.size > CAPACITY * 0.75) {
      this.level++;
      this.prune(now);
    }
  }

  counts(now: number): WindowCounts {
    this.prune(now);
    // A flood has passed: start again at full precision.
    if (this.seenAt.size < CAPACITY / 64) this.level = 0;
    const times = [...this.seenAt.values()];
    const within = (ms: number) => times.filter((at) => now - this.epoch - at * 100 <= ms).length * 2 ** this.level;
    return Object.fromEntries(Object.entries(WINDOWS_MS).map(([name, ms]) => [name, within(ms)])) as WindowCounts;
  }

  private follows(hash: number): boolean {
    return hash % 2 ** this.level === 0;
  }

  private prune(now: number): void {
    for (const [hash, at] of this.seenAt) {
      if (!this.follows(hash) || now - this.epoch - at * 100 > WINDOWS_MS['5m']) this.seenAt.delete(hash);
    }
  }
}

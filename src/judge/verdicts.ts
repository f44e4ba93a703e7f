import type { Config } from '../config/config-schema.js';
import type { ItemCounts } from '../formats/trace-reader.js';
import type { Rating } from '../samplers/shared/sampler.js';
import { hashId } from '../tables/id-index.js';
import { RecentIds } from '../tables/recent-ids.js';
import { NONE } from '../tables/rows.js';
import type { Draw } from './draw.js';

export type SendReason = 'got_root' | 'span_limit' | 'expired' | 'ejected_memsize' | 'stress';

export interface Verdict {
  /** Present if, and only if, the trace is kept. */
  readonly draw: Draw | undefined;
  readonly rating: Rating;
  readonly target: string;
  readonly sendReason: SendReason;
  /** When it was decided, in epoch milliseconds, and how long after its first span. */
  readonly decidedAt: number;
  readonly waitedMs: number;
  /** Late arrivals add to these. The counts are taken only if the trace leaves. */
  records: number;
  counts: ItemCounts | undefined;
}

/** Stands for a drop whose details are no longer known. */
export const OLD_DROP: Readonly<Verdict> = {
  draw: undefined,
  rating: { oneIn: Number.POSITIVE_INFINITY, reason: '' },
  target: '',
  sendReason: 'expired',
  decidedAt: 0,
  waitedMs: 0,
  records: 0,
  counts: undefined,
};

/** The most keeps, and the most drops, that pass to a new judge. Late spans come soon after their verdict or not at all. */
export const RECENT_VERDICTS = 100_000;

export interface VerdictSizes {
  readonly kept: number;
  readonly dropped: number;
  /** How many of the drops keep their reason, rate and times. */
  readonly explained: number;
}

/** As configured, unless that would take more than about a quarter of the memory limit. */
export function verdictSizes({ KeptSize, DroppedSize }: Config['SampleCache'], memoryLimit: number): VerdictSizes {
  const within = (size: number, bytesEach: number) =>
    Math.max(1, Math.min(size, Math.floor(memoryLimit / 12 / bytesEach)));
  const dropped = within(DroppedSize, 40);
  return { kept: within(KeptSize, 240), dropped, explained: within(Math.min(dropped, 50_000), 200) };
}

/** Whether spans that followed the one and the other would leave with different weights, or only some of them at all. */
export function disagree(a: Verdict, b: Verdict): boolean {
  return a.draw && b.draw ? a.rating.oneIn !== b.rating.oneIn : a.draw !== b.draw;
}

/** Recent verdicts, for late spans to follow. */
export class Verdicts {
  private kept: RecentIds<Verdict>;
  private dropped: RecentIds<Verdict>;

  constructor(private sizes: VerdictSizes) {
    this.kept = new RecentIds(sizes.kept, sizes.kept);
    this.dropped = new RecentIds(sizes.dropped, sizes.explained);
  }

  get bytes(): number {
    return this.kept.bytes + this.dropped.bytes;
  }

  get size(): number {
    return this.kept.size + this.dropped.size;
  }

  find(id: Int32Array, at = 0, hash = hashId(id, at)): Verdict | undefined {
    const keptAge = this.kept.ageOf(id, at, hash);
    if (keptAge !== NONE) return this.kept.detailAt(keptAge);
    const age = this.dropped.ageOf(id, at, hash);
    return age === NONE ? undefined : (this.dropped.detailAt(age) ?? OLD_DROP);
  }

  /** The trace must have no verdict yet. */
  add(id: Int32Array, at: number, hash: number, verdict: Verdict): void {
    (verdict.draw ? this.kept : this.dropped).add(id, at, hash, verdict);
  }

  /** Takes a verdict that was reached elsewhere or earlier, in place of any that is known. */
  put(id: Int32Array, verdict: Verdict): void {
    const hash = hashId(id, 0);
    this.kept.remove(id, 0, hash);
    this.dropped.remove(id, 0, hash);
    this.add(id, 0, hash, verdict);
  }

  /** Keeps the verdict of a trace that is still sending from being forgotten. */
  refresh(id: Int32Array, at: number, hash: number, verdict: Verdict): void {
    const recent = verdict.draw ? this.kept : this.dropped;
    if (recent.ageOf(id, at, hash) < recent.capacity / 4) return;
    recent.remove(id, at, hash);
    recent.add(id, at, hash, verdict);
  }

  /** Visits up to `most` keeps and as many drops, oldest first. */
  forEach(most: number, visit: (id: Int32Array, at: number, verdict: Verdict) => void): void {
    for (const recent of [this.kept, this.dropped])
      recent.forEach(most, (id, at, verdict) => visit(id, at, verdict ?? OLD_DROP));
  }

  resize(sizes: VerdictSizes): void {
    if (JSON.stringify(sizes) === JSON.stringify(this.sizes)) return;
    const resized = new Verdicts(sizes);
    this.forEach(Number.POSITIVE_INFINITY, (id, at, verdict) => resized.add(id, at, hashId(id, at), verdict));
    this.sizes = sizes;
    this.kept = resized.kept;
    this.dropped = resized.dropped;
  }
}

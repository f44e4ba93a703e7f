import { hashId } from '../buffer/id-index.js';
import { RecentIds } from '../buffer/recent-ids.js';
import { NONE } from '../buffer/rows.js';
import type { ItemCounts } from '../formats/trace-reader.js';
import type { Rating } from '../samplers/sampler.js';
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

export interface VerdictSizes {
  readonly kept: number;
  readonly dropped: number;
  /** How many of the drops keep their reason, rate and times. */
  readonly explained: number;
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

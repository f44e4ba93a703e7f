/** Refinery's buckets: 1, 4, 16 and so on. */
export const BUCKET_BOUNDS = Array.from({ length: 16 }, (_, index) => 4 ** index);

/** Cheap enough to feed once per trace. The metrics registry reads it when scraped. */
export class Histogram {
  /** One count per bound, then one for what lies beyond. Not cumulative. */
  readonly counts = new Float64Array(BUCKET_BOUNDS.length + 1);
  sum = 0;

  observe(value: number, times = 1): void {
    const bucket = value <= 1 ? 0 : value > 2 ** 30 ? 16 : (33 - Math.clz32(Math.ceil(value) - 1)) >> 1;
    this.counts[bucket] += times;
    this.sum += value * times;
  }
}

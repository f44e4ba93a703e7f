import type { LimitSettings } from '../../config/rules-schema.js';
import type { TraceView } from '../../fields/trace-view.js';
import type { SamplerContext } from '../shared/sampler.js';

/** A hard limit on spans or bytes over a sliding window. A trace fits whole or not at all. */
export class Limit {
  /** What was taken in each interval of the window, oldest first, in all and by rules that use only what is spare. */
  private intervals: { all: number; spare: number }[] = [];
  private current = Number.NEGATIVE_INFINITY;
  /** What the other rules asked for in the window before this interval. */
  private reserved = 0;
  private refused = 0;

  constructor(
    private readonly settings: LimitSettings,
    private readonly context: SamplerContext,
  ) {}

  /** With `onlySpare`, room is left for the other rules to take as much as they just did. */
  fits(trace: TraceView, onlySpare = false): boolean {
    const { Rate, Window, Interval } = this.settings;
    this.slide();
    const room = (Rate * Window * Interval) / 1000 / this.context.workers();
    const owed = onlySpare ? Math.max(0, this.reserved - this.takenByOthers) : 0;
    return this.intervals.reduce((sum, { all }) => sum + all, owed + this.costOf(trace)) <= room;
  }

  /** Only after `fits`. */
  take(trace: TraceView, onlySpare = false): void {
    const interval = this.intervals[this.intervals.length - 1];
    interval.all += this.costOf(trace);
    if (onlySpare) interval.spare += this.costOf(trace);
  }

  /** Notes a trace that did not fit, so that rules which use what is spare cannot keep its kind out for good. */
  refuse(trace: TraceView, onlySpare = false): void {
    if (!onlySpare) this.refused += this.costOf(trace);
  }

  private get takenByOthers(): number {
    return this.intervals.reduce((sum, { all, spare }) => sum + all - spare, 0);
  }

  private costOf(trace: TraceView): number {
    return this.settings.Unit === 'bytes' ? trace.bytes : trace.records;
  }

  private slide(): void {
    const { Window, Interval } = this.settings;
    const now = Math.floor(this.context.clock.now() / Interval);
    if (now <= this.current) return;
    this.reserved = now - this.current > Window ? 0 : this.takenByOthers + this.refused;
    this.refused = 0;
    const fresh = Array.from({ length: Math.min(Window, now - this.current) }, () => ({ all: 0, spare: 0 }));
    this.intervals = [...this.intervals, ...fresh].slice(-Window);
    this.current = now;
  }
}

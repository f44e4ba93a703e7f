export interface Schedule {
  readonly tracesPerSecond: number;
  /** At the full rate. Infinite for no limit. */
  readonly runMs: number;
  /** Before the run, and again after it. */
  readonly rampMs: number;
  readonly maxTraces: number;
}

/** How many traces are due after `elapsedMs`: the area under a rate that rises, holds and falls. The first is due at once. */
export function tracesDue({ tracesPerSecond, runMs, rampMs, maxTraces }: Schedule, elapsedMs: number): number {
  const rising = Math.min(elapsedMs, rampMs);
  const holding = Math.min(elapsedMs - rising, runMs);
  const falling = Math.min(elapsedMs - rising - holding, rampMs);
  const ramps = rampMs > 0 ? (rising ** 2 - falling ** 2) / (2 * rampMs) + falling : 0;
  return Math.min(maxTraces, Math.max(1, Math.floor(((holding + ramps) * tracesPerSecond) / 1000 + 1e-9)));
}

export function lengthMs({ runMs, rampMs }: Schedule): number {
  return runMs + 2 * rampMs;
}

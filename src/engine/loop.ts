import type { Clock } from '../base/clock.js';

/** Runs work on every tick, in slices, so that a backlog never stalls receiving or health checks. */
export class Loop {
  lastTickAt: number;
  private cancelTick: (() => void) | undefined;
  private cancelSlice: (() => void) | undefined;

  /** `slice` returns whether there is more to do. */
  constructor(
    private readonly clock: Clock,
    public tickMs: number,
    private readonly onTick: () => void,
    private readonly slice: () => boolean,
  ) {
    this.lastTickAt = clock.now();
  }

  start(): void {
    this.cancelTick = this.clock.after(this.tickMs, () => {
      this.start();
      this.lastTickAt = this.clock.now();
      this.onTick();
      if (!this.cancelSlice) this.run();
    });
  }

  stop(): void {
    this.cancelTick?.();
    this.cancelSlice?.();
    this.cancelTick = this.cancelSlice = undefined;
  }

  /** Runs a slice soon, without waiting for the tick. */
  wake(): void {
    if (this.cancelTick) this.cancelSlice ??= this.clock.after(0, () => this.run());
  }

  private run(): void {
    this.cancelSlice = undefined;
    if (this.slice()) this.wake();
  }
}

/** The core never reads the time or sets a timer except through this, so tests and `simulate` can drive it. */
export interface Clock {
  /** Milliseconds since the epoch. Never runs backwards. */
  now(): number;
  /** Runs `task` once, later. Returns a function that cancels it. */
  after(delayMs: number, task: () => void): () => void;
}

/** The longest that a timer can wait: almost 25 days. */
export const MAX_DELAY_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  // Monotonic: a step of the wall clock must not expire every waiting trace at once.
  now: () => performance.timeOrigin + performance.now(),
  after(delayMs, task) {
    if (delayMs <= 0) {
      const immediate = setImmediate(task);
      return () => clearImmediate(immediate);
    }
    const timer = setTimeout(task, Math.min(delayMs, MAX_DELAY_MS));
    return () => clearTimeout(timer);
  },
};

export const sleepOn = (clock: Clock, ms: number) => new Promise<void>((resolve) => clock.after(ms, resolve));

/** A clock that moves only when told to. */
export class ManualClock implements Clock {
  private timers: { at: number; task: () => void }[] = [];

  constructor(private time = 0) {}

  now(): number {
    return this.time;
  }

  after(delayMs: number, task: () => void): () => void {
    const timer = { at: this.time + Math.max(0, delayMs), task };
    let [low, high] = [0, this.timers.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.timers[middle].at <= timer.at) low = middle + 1;
      else high = middle;
    }
    this.timers.splice(low, 0, timer);
    return () => {
      this.timers = this.timers.filter((other) => other !== timer);
    };
  }

  advance(ms: number): void {
    const until = this.time + ms;
    for (let next = this.timers[0]; next && next.at <= until; next = this.timers[0]) {
      this.timers.shift();
      this.time = next.at;
      next.task();
    }
    this.time = until;
  }
}

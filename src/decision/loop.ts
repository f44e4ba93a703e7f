import type { Clock } from '../base/clock.js';
import { NONE } from '../buffer/rows.js';
import type { TraceBuffer } from '../buffer/trace-buffer.js';
import type { Decider } from './decider.js';
import type { Memory } from './memory.js';
import type { Outlet } from './outlet.js';
import type { Tally } from './tally.js';

/** Items decided before the event loop gets a turn: a few milliseconds of work. */
const SLICE_ITEMS = 8000;
const SLICE_OUTPUT_BYTES = 16 * 2 ** 20;

export interface Pace {
  readonly SendTicker: number;
  readonly MaxExpiredTraces: number;
}

export interface LoopParts {
  readonly clock: Clock;
  readonly buffer: TraceBuffer;
  readonly decider: Decider;
  readonly memory: Memory;
  readonly outlets: readonly Outlet[];
  readonly tally: Tally;
  commit(): void;
  mustWait(trace: number): boolean;
  /** Whether waiting traces outlive the process. */
  isJournalled(): boolean;
}

/** What one slice did, and when. */
export interface Slice {
  readonly startedAt: number;
  readonly decidedAt: number;
  readonly endedAt: number;
  readonly traces: number;
  readonly items: number;
  readonly waiting: number;
}

/** Decides due traces on every tick, in slices, so that a backlog never stalls receiving or health checks. */
export class DecisionLoop {
  lastTickAt: number;
  /** Told of each slice that decided something. */
  onSlice: ((slice: Slice) => void) | undefined;
  /** How many more traces this tick may decide. Urgent ones do not count. */
  private allowance = 0;
  private onDrained: (() => void) | undefined;
  private cancelTick: (() => void) | undefined;
  private cancelSlice: (() => void) | undefined;

  constructor(
    private readonly parts: LoopParts,
    public pace: Pace,
  ) {
    this.lastTickAt = parts.clock.now();
  }

  get isBlocked(): boolean {
    return this.parts.outlets.some((outlet) => outlet.isFull);
  }

  start(): void {
    this.cancelTick = this.parts.clock.after(this.pace.SendTicker, () => {
      this.start();
      this.lastTickAt = this.parts.clock.now();
      this.parts.tally.bufferedTraces.observe(this.parts.buffer.size);
      this.allowance = this.pace.MaxExpiredTraces;
      if (!this.cancelSlice) this.slice();
    });
  }

  stop(): void {
    this.cancelTick?.();
    this.cancelSlice?.();
    this.cancelTick = this.cancelSlice = undefined;
  }

  /** Runs a slice soon, without waiting for the tick. */
  wake(): void {
    if (this.cancelTick) this.cancelSlice ??= this.parts.clock.after(0, () => this.slice());
  }

  /** Decides everything, due or not. With a journal, a trace that is not due and would be dropped is left to go on waiting. */
  drain(): Promise<void> {
    return new Promise((resolve) => {
      this.onDrained = resolve;
      this.parts.buffer.releaseHeld();
      this.wake();
    });
  }

  private slice(): void {
    const { buffer, decider, outlets, clock } = this.parts;
    this.cancelSlice = undefined;
    const { isBlocked } = this;
    const startedAt = clock.now();
    let items = 0;
    let bytes = 0;
    let traces = 0;
    while (!isBlocked && items < SLICE_ITEMS && bytes < SLICE_OUTPUT_BYTES) {
      const trace = this.next();
      if (trace === NONE) break;
      if (this.onDrained ? this.isLeftForNextStart(trace) : this.parts.mustWait(trace)) {
        buffer.hold(trace);
        items++;
        continue;
      }
      if (buffer.urgencyOf(trace) === 'none') this.allowance--;
      bytes += buffer.outputBytes(trace);
      items += decider.settle(trace);
      traces++;
    }
    const decidedAt = clock.now();
    for (const outlet of outlets) outlet.seal();
    this.parts.commit();
    for (const outlet of outlets) outlet.dispatch();
    if (traces > 0) this.onSlice?.({ startedAt, decidedAt, endedAt: clock.now(), traces, items, waiting: buffer.size });
    if (items >= SLICE_ITEMS || bytes >= SLICE_OUTPUT_BYTES || this.relieve(isBlocked)) this.wake();
    if (this.onDrained && buffer.nextDue(true) === NONE) this.onDrained();
  }

  private isLeftForNextStart(trace: number): boolean {
    const { buffer, decider, isJournalled } = this.parts;
    return isJournalled() && !buffer.isDue(trace) && !decider.wouldKeep(trace);
  }

  private next(): number {
    const { buffer, memory } = this.parts;
    if (this.onDrained) return buffer.nextDue(true);
    // No trace is cut short for memory while others are already due.
    return this.allowance > 0 || memory.isPressed ? buffer.nextDue() : buffer.nextUrgent();
  }

  /** Returns whether there is more to do. */
  private relieve(isBlocked: boolean): boolean {
    const { memory, tally } = this.parts;
    if (memory.compact()) return true;
    if (isBlocked || (this.onDrained && this.parts.isJournalled()) || !memory.evict()) return false;
    tally.evictions++;
    return true;
  }
}

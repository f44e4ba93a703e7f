import type { Clock } from '../base/clock.js';
import type { Config } from '../config/config-schema.js';
import type { Rating } from '../samplers/shared/sampler.js';

type Settings = Config['StressRelief'];

const INTERVAL_MS = 100;
/** The event-loop delay at which that term is at its highest. */
const UNBEARABLE_DELAY_MS = 500;

/** Decides when new traces skip the wait and the rules, and are sampled at a flat rate instead. */
export class StressRelief {
  isActive = false;
  /** From 0 to 100: this node's, the cluster's, and the higher of the two. */
  ownLevel = 0;
  clusterLevel = 0;
  level = 0;
  /** The own levels of the other nodes. */
  peerLevels: () => readonly number[] = () => [];
  /** A moving average, so that one long pause does not start relief. */
  delayMs = 0;
  private cancelTimer: (() => void) | undefined;
  private cause = '';
  private lastHighAt = 0;

  constructor(
    private readonly clock: Clock,
    private settings: Settings,
  ) {}

  get rating(): Rating {
    const oneIn = this.settings.SamplingRate;
    return {
      oneIn,
      rule: 'stress relief',
      reason: oneIn === 1 ? 'stress_relief/always' : `stress_relief/deterministic/${this.cause}`,
    };
  }

  configure(settings: Settings): void {
    this.settings = settings;
    if (settings.Mode !== 'monitor') this.isActive = settings.Mode === 'always';
  }

  /** Keeps the level current. How late its own timer runs is the measure of event-loop delay. */
  watch(memoryShare: () => number): void {
    const dueAt = this.clock.now() + INTERVAL_MS;
    this.cancelTimer = this.clock.after(INTERVAL_MS, () => {
      const lateMs = Math.min(Math.max(0, this.clock.now() - dueAt), 2 * UNBEARABLE_DELAY_MS);
      this.delayMs += (lateMs - this.delayMs) / 4;
      this.update(memoryShare(), this.delayMs / UNBEARABLE_DELAY_MS);
      this.watch(memoryShare);
    });
  }

  stop(): void {
    this.cancelTimer?.();
  }

  /** Each is a share of what the node can bear. */
  private update(memory: number, eventLoopDelay: number): void {
    // Refinery's curves, so that its activation levels carry over. Delay takes the place of its queues.
    const memoryTerm = 0.5 + 0.400305589 * Math.atan(6 * (Math.min(1, memory) - 0.5));
    const delayTerm = Math.sqrt(Math.min(1, eventLoopDelay));
    this.ownLevel = Math.max(0, Math.floor(100 * Math.max(memoryTerm, delayTerm)));
    this.cause = this.ownLevel === 0 ? '' : memoryTerm >= delayTerm ? 'MaxAlloc' : 'EventLoopDelay';
    const levels = [this.ownLevel, ...this.peerLevels()].filter((level) => level > 0);
    this.clusterLevel = Math.floor(Math.hypot(...levels) / Math.sqrt(levels.length || 1) + 1e-9);
    this.level = Math.max(this.ownLevel, this.clusterLevel);

    const { Mode, ActivationLevel, DeactivationLevel, MinimumActivationDuration } = this.settings;
    if (Mode !== 'monitor') return;
    if (this.level >= ActivationLevel) this.isActive = true;
    if (this.level >= Math.min(ActivationLevel, DeactivationLevel)) this.lastHighAt = this.clock.now();
    else if (this.clock.now() - this.lastHighAt >= MinimumActivationDuration) this.isActive = false;
  }
}

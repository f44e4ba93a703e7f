import type { Clock } from '../base/clock.js';
import type { Log } from '../base/log.js';
import { getOrAdd } from '../base/maps.js';
import type { Format } from '../formats/record.js';
import type { Failure } from './batch.js';

/** With no traces to compare with, a signal is given up on after this long, if traces got through before. */
const PATIENCE_MS = 30_000;
/** How often a signal that the backend lacks is tried again. */
const RETRY_MS = 300_000;

interface Doubt {
  readonly since: number;
  /** Batches of traces that had been delivered by then. */
  readonly tracePasses: number;
  skipUntil: number | undefined;
}

/**
 * Finds out that a backend takes only traces, as Tempo and Jaeger do: it has no route for logs or metrics, while traces
 * get through. Unless `Signals` names them, they are then skipped, and nothing is reported as failing.
 */
export class OptionalSignals {
  private tracePasses = 0;
  private areTracesPassing = false;
  private readonly delivered = new Set<Format>();
  private readonly doubts = new Map<Format, Doubt>();
  private hasLogged = false;

  constructor(
    private readonly name: string,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  isSkipped(format: Format): boolean {
    return this.clock.now() < (this.doubts.get(format)?.skipUntil ?? Number.NEGATIVE_INFINITY);
  }

  /** Whether a failure may only mean that the backend lacks this signal. */
  excuses(format: Format, { kind }: Failure): boolean {
    const doubt = this.doubts.get(format);
    return (
      kind === 'not-found' &&
      doubt !== undefined &&
      (this.tracePasses > 0 || this.clock.now() - doubt.since < 2 * PATIENCE_MS)
    );
  }

  notePass(format: Format): void {
    this.delivered.add(format);
    this.doubts.delete(format);
    if (isOptional(format)) return;
    this.tracePasses++;
    this.areTracesPassing = true;
  }

  /** Returns whether the signal is skipped from now on. `isLastChance` is for a shutdown, which cannot wait to be sure. */
  noteFailure(format: Format, failure: Failure, isLastChance: boolean): boolean {
    if (!isOptional(format) && failure.kind === 'not-found') this.areTracesPassing = false;
    if (!isOptional(format) || failure.kind !== 'not-found' || this.delivered.has(format)) return false;
    const now = this.clock.now();
    const doubt = getOrAdd(this.doubts, format, () => ({
      since: now,
      tracePasses: this.tracePasses,
      skipUntil: undefined,
    }));
    const isShown = this.tracePasses > doubt.tracePasses || now - doubt.since >= PATIENCE_MS || isLastChance;
    if (!this.areTracesPassing || !isShown) return false;
    doubt.skipUntil = now + RETRY_MS;
    if (!this.hasLogged) {
      this.log.warn(
        { exporter: this.name, signal: format, detail: failure.detail },
        'the backend takes traces but not every other signal, so those are skipped: list what it takes in Signals',
      );
    }
    this.hasLogged = true;
    return true;
  }

  /** For new settings, which may name another backend. */
  reset(): void {
    this.doubts.clear();
    this.delivered.clear();
  }
}

const isOptional = (format: Format) => format === 'logs' || format === 'metrics';

import { BufferPool, pooledCopy } from '../base/buffer-pool.js';
import { ManualClock } from '../base/clock.js';
import { silentLog } from '../base/log.js';
import type { Rulebook } from '../config/settings.js';
import { Engine } from '../engine/engine.js';
import { endMs } from '../fields/timing.js';
import type { Request } from '../formats/any-json.js';
import { Excerpt, indexedRecord } from '../formats/excerpt.js';
import { ANONYMOUS, type Origin } from '../formats/record.js';
import { Scanner } from '../formats/scanner.js';
import { TraceReader } from '../formats/trace-reader.js';
import type { Outlet } from '../holder/outlet.js';
import { Observer } from '../insight/observer.js';

/** A request whose spans ended within this time is a batch as it was sent. A wider one was put together afterwards. */
const BATCH_SPREAD_MS = 60_000;
const REGROUPED_MS = 1000;

export interface Run {
  readonly engine: Engine;
  readonly observer: Observer;
}

/** Runs captured requests through one engine for each set of rules, on the spans' own clock. */
export class Simulation {
  readonly runs: Run[];
  /** Spans that were left out for a bad id. */
  invalid = 0;
  /** From the first request to the last, on the spans' clock, without long silences. */
  elapsedMs = 0;
  private readonly clock = new ManualClock();
  private readonly scanner = new Scanner();
  private readonly reader = new TraceReader();
  private readonly excerpt = new Excerpt();
  private readonly origin: Origin;
  private readonly longestWaitMs: number;
  /** The latest time seen in this file. */
  private spanTime: number | undefined;

  /** The outlets serve the first of `rulebooks`. */
  constructor(rulebooks: readonly Rulebook[], outlets: readonly Outlet[], target: string) {
    this.origin = { ...ANONYMOUS, target };
    this.longestWaitMs = Math.max(...rulebooks.map(({ config }) => config.Traces.TraceTimeout));
    this.scanner.useIdNames(rulebooks[0].config.IDFields);
    this.runs = rulebooks.map(({ config, rules }, position) => {
      // What is asked is what the rules would do, so nothing else may have a say.
      const calm = {
        ...config,
        StressRelief: { ...config.StressRelief, Mode: 'never' as const },
        Debugging: { ...config.Debugging, DryRun: false },
      };
      const settings = { config: calm, rules, memoryLimit: Number.POSITIVE_INFINITY, hostname: 'simulate' };
      const engine = new Engine(this.clock, new BufferPool(), position === 0 ? outlets : [], settings, silentLog);
      const observer = new Observer(engine);
      engine.start();
      observer.start();
      return { engine, observer };
    });
  }

  /** A file may begin before the last one ended. It is played as if it followed at once. */
  beginFile(): void {
    this.spanTime = undefined;
  }

  /** Throws a `Refusal` if the request is bad. */
  feed({ format, bytes }: Request): void {
    const index = this.scanner.scan(format, bytes);
    this.invalid += index.rejected.size;
    if (format === 'metrics' || index.count === 0) return;
    const times = Array.from({ length: index.count }, (_, record) => {
      this.reader.reset().add(indexedRecord(format, bytes, index, record));
      return endMs(this.reader, 0);
    });
    const order = [...times.keys()].sort((a, b) => times[a] - times[b]);
    // Not the extremes: some sender's clock is always wrong.
    const [early, middle, late] = [0.1, 0.5, 0.9].map((share) => times[order[Math.floor(share * order.length)]]);
    if (late - early <= BATCH_SPREAD_MS) {
      this.deliver({ format, bytes }, middle);
      return;
    }
    for (let first = 0, next = 0; first < order.length; first = next) {
      while (next < order.length && times[order[next]] - times[order[first]] < REGROUPED_MS) next++;
      this.deliver(
        { format, bytes: this.excerpt.of(format, bytes, index, order.slice(first, next)) },
        times[order[first]],
      );
    }
  }

  /** Lets every waiting trace reach its deadline. */
  finish(): void {
    for (const { observer } of this.runs) observer.stop();
    const endedAt = this.clock.now();
    while (
      this.runs.some(({ engine }) => engine.holder.waiting.traces > 0) &&
      this.clock.now() - endedAt < this.longestWaitMs
    )
      this.clock.advance(1000);
    for (const { engine } of this.runs) void engine.drain('alone');
    this.clock.advance(1000);
  }

  private deliver({ format, bytes }: Request, time: number): void {
    if (time > 0) {
      // After this long everything has been decided, and more silence would change nothing but the run time.
      const gapMs = Math.min(Math.max(0, time - (this.spanTime ?? time)), this.longestWaitMs + 1000);
      this.spanTime = Math.max(time, this.spanTime ?? time);
      this.elapsedMs += gapMs;
      this.clock.advance(gapMs);
    }
    for (const { engine } of this.runs)
      engine.holder.accept({ format, origin: this.origin, body: pooledCopy(engine.pool, bytes) });
  }
}

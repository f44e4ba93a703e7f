import type { Clock } from '../base/clock.js';
import { Histogram } from '../base/histogram.js';
import { type Log, RepeatFilter } from '../base/log.js';
import { getOrAdd } from '../base/maps.js';
import { sum } from '../base/numbers.js';
import type { LossCause } from './batch.js';

/** Every record handed to an exporter is exported, skipped, lost with a cause, or still queued. */
export class ExportAccount {
  taken = 0;
  exported = 0;
  /** Of a signal that this exporter or its backend does not take. */
  skipped = 0;
  readonly lost: Record<LossCause, number> = {
    rejected: 0,
    too_large: 0,
    queue_full: 0,
    shutdown: 0,
    unsupported: 0,
    damaged: 0,
  };
  /** Those of the lost that were written to a file, from which they can be sent again. */
  setAside = 0;
  /** Requests: those that the backend took, attempts that failed, and attempts that were made again. */
  batches = 0;
  failures = 0;
  retries = 0;
  /** Entries that the backend took and refused. */
  entriesSent = 0;
  entriesRefused = 0;
  readonly queueTimeMicros = new Histogram();
  private readonly repeats = new Map<string, RepeatFilter>();

  constructor(
    private readonly exporter: string,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  get queued(): number {
    return this.taken - this.exported - this.skipped - sum(Object.values(this.lost));
  }

  /** `file` is where the records were set aside, if they were. */
  lose(cause: LossCause, records: number, detail: string, file?: string): void {
    this.lost[cause] += records;
    if (file) this.setAside += records;
    const spans = this.toLog(`${cause} ${file}`, records);
    if (spans === undefined) return;
    const message = file
      ? 'data was refused and set aside; "tailrace replay" sends it again'
      : 'data was not delivered';
    this.log.error({ exporter: this.exporter, cause, spans, detail, file }, message);
  }

  /** For what a backend says of a batch that it took whole. */
  warn(detail: string): void {
    const batches = this.toLog('warning', 1);
    if (batches)
      this.log.warn({ exporter: this.exporter, batches, detail }, 'the backend took the data, with a warning');
  }

  private toLog(subject: string, amount: number): number | undefined {
    return getOrAdd(this.repeats, subject, () => new RepeatFilter()).pass(amount, this.clock.now());
  }
}

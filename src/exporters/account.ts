import { Histogram } from '../base/histogram.js';
import type { Log } from '../base/log.js';
import { isWorthLogging } from '../base/log.js';
import { sum } from '../base/numbers.js';
import type { LossCause } from './batch.js';

/** Every record handed to an exporter is exported, lost with a cause, or still queued. */
export class ExportAccount {
  taken = 0;
  exported = 0;
  readonly lost: Record<LossCause, number> = {
    rejected: 0,
    too_large: 0,
    queue_full: 0,
    shutdown: 0,
    unsupported: 0,
    damaged: 0,
  };
  /** Requests: those that the backend took, attempts that failed, and attempts that were made again. */
  batches = 0;
  failures = 0;
  retries = 0;
  /** Entries that the backend took and refused. */
  entriesSent = 0;
  entriesRefused = 0;
  readonly queueTimeMicros = new Histogram();

  constructor(
    private readonly exporter: string,
    private readonly log: Log,
  ) {}

  get queued(): number {
    return this.taken - this.exported - sum(Object.values(this.lost));
  }

  lose(cause: LossCause, records: number, detail: string): void {
    this.lost[cause] += records;
    this.log.error({ exporter: this.exporter, cause, spans: records, detail }, 'data was not delivered');
  }

  noteFailure(detail: string, attempt: number): void {
    this.failures++;
    this.retries++;
    if (isWorthLogging(attempt))
      this.log.warn({ exporter: this.exporter, detail, attempt }, 'export failed; will retry');
  }
}

import { BufferPool } from '../base/buffer-pool.js';
import { type Clock, sleepOn } from '../base/clock.js';
import { silentLog } from '../base/log.js';
import type { Config } from '../config/config-schema.js';
import type { ExporterConfig } from '../config/exporter-schema.js';
import { KEY_HEADER, routeOf, type Transport } from '../exporters/batch.js';
import { createEncoder } from '../exporters/create.js';
import { Exporter } from '../exporters/exporter.js';
import { exporterSettings } from '../exporters/settings.js';
import { pickEntries } from '../exporters/split.js';
import type { Request } from '../formats/any-json.js';
import { indexedRecord } from '../formats/excerpt.js';
import { ANONYMOUS, internOrigin, type Origin } from '../formats/record.js';
import { Scanner } from '../formats/scanner.js';
import { TraceReader } from '../formats/trace-reader.js';
import { Stamper } from '../holder/stamper.js';

const QUEUE_BYTES = 64 * 2 ** 20;
const POLL_MS = 20;
const NO_DECORATION = {
  AddRuleReasonToTrace: false,
  AddSpanCountToRoot: false,
  AddCountsToRoot: false,
  DryRun: false,
  constantFields: [],
};

/** Sends captured requests through an exporter, unsampled and with their weights as they are. */
export class Replay {
  readonly exporter: Exporter;
  /** Spans that were left out for a bad id. */
  invalid = 0;
  /** The last reason for which the backend refused records. */
  lastRefusal = '';
  private readonly scanner = new Scanner();
  private readonly reader = new TraceReader();
  private progress = { settled: 0, at: 0 };

  /** `dataset` is for events whose capture names none. It gives up when nothing has been settled for `patienceMs`. */
  constructor(
    private readonly destination: ExporterConfig,
    transport: Transport,
    config: Config,
    private readonly options: { readonly clock: Clock; readonly dataset: string; readonly patienceMs: number },
  ) {
    const { clock } = options;
    const settings = exporterSettings(destination, config, { memory: QUEUE_BYTES, disk: undefined });
    this.exporter = new Exporter(
      destination.Name,
      transport,
      { ...settings, onFull: 'block', queueBytes: QUEUE_BYTES, memoryBytes: QUEUE_BYTES },
      { clock, pool: new BufferPool(), log: silentLog, createEncoder: (output) => createEncoder(destination, output) },
    );
    this.exporter.setAsideIn({
      write: (_batch, reason) => {
        this.lastRefusal = reason;
        return undefined;
      },
    });
    this.scanner.useIdNames(config.IDFields);
    this.reader.useIdNames(config.IDFields);
    this.progress.at = clock.now();
  }

  /** Queues a request. Throws a `Refusal` if it is bad. */
  add(request: Request): void {
    const { exporter } = this;
    const { format, bytes, note } = request;
    const origin = this.originOf(request);
    // What an exporter set aside is already as that kind of backend takes it, and may be beyond the receivers' limits.
    const isReady = note && (format === 'events') === (this.destination.Type === 'honeycomb');
    if (isReady) {
      const route = routeOf(
        format,
        { ...origin.headers, ...(origin.key && { [KEY_HEADER]: origin.key }) },
        note.dataset,
      );
      exporter.emit(pickEntries({ route, body: bytes, records: 0, entries: 0 }, () => true));
    } else this.convert(request, origin);
    exporter.seal();
    exporter.dispatch();
  }

  /** Resolves to false if the backend has stopped taking data. */
  whenReady(): Promise<boolean> {
    return this.until(() => this.exporter.queue.bytes < QUEUE_BYTES / 2);
  }

  whenDone(): Promise<boolean> {
    return this.until(() => this.exporter.queue.parts === 0);
  }

  private convert({ format, bytes }: Request, origin: Origin): void {
    const { reader } = this;
    const index = this.scanner.rescan(format, bytes);
    this.invalid += index.rejected.size;
    reader.arrivedAt = Math.floor(this.options.clock.now());
    for (let position = 0; position < index.count; position++) {
      reader.reset().add({ ...indexedRecord(format, bytes, index, position), origin });
      const [record] = reader.items;
      this.exporter.add(reader, 0, record, new Stamper(reader, undefined, false, NO_DECORATION, false).stamp(record));
    }
  }

  /** Headers that the destination names win over the stored ones, which may be why the data was refused. */
  private originOf({ note }: Request): Origin {
    const { Headers, HeaderFiles, Type } = this.destination;
    const given = Object.keys({ ...Headers, ...HeaderFiles }).map((name) => name.toLowerCase());
    const stored = Object.entries(note?.headers ?? {}).filter(([name]) => !given.includes(name));
    // Honeycomb's key goes to no other kind of backend, unless it was set aside on its way to one.
    const headers = stored.filter(([name]) => name !== KEY_HEADER || Type === 'honeycomb' || note?.format !== 'events');
    return internOrigin({
      ...ANONYMOUS,
      key: Type === 'honeycomb' && !given.includes(KEY_HEADER) ? (note?.key ?? '') : '',
      dataset: note?.dataset || this.options.dataset,
      headers: Object.fromEntries(headers),
    });
  }

  private async until(isReached: () => boolean): Promise<boolean> {
    const { clock, patienceMs } = this.options;
    const { account } = this.exporter;
    // Reading the input may have taken any time.
    this.progress.at = clock.now();
    while (!isReached()) {
      const settled = account.taken - account.queued + account.batches;
      if (settled > this.progress.settled) this.progress = { settled, at: clock.now() };
      if (clock.now() - this.progress.at > patienceMs) return false;
      await sleepOn(clock, POLL_MS);
    }
    return true;
  }
}

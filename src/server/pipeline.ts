import { hostname, totalmem } from 'node:os';
import { BufferPool } from '../base/buffer-pool.js';
import type { Clock } from '../base/clock.js';
import type { Log } from '../base/log.js';
import { Refusal } from '../base/refusal.js';
import type { Config } from '../config/config-schema.js';
import { exportersOf, memoryLimitOf } from '../config/derived.js';
import type { Rulebook } from '../config/settings.js';
import { Core, type CoreSettings, type Receipt } from '../decision/core.js';
import type { Transport } from '../exporters/batch.js';
import { createEncoder } from '../exporters/create.js';
import { Exporter } from '../exporters/exporter.js';
import { exporterSettings } from '../exporters/settings.js';
import type { Arrival } from '../formats/record.js';
import type { Disk } from '../storage/disk.js';
import { Storage } from '../storage/storage.js';
import { Volume } from '../storage/volume.js';

export interface Surroundings {
  readonly clock: Clock;
  readonly log: Log;
  /** Present if the config has a `Storage.Path`. */
  readonly disk?: Disk | undefined;
  /** How many processes share the limits of the config. */
  readonly workers?: number;
}

/** The core and its exporters: everything from an accepted request to a transport. It has no sockets of its own. */
export class Pipeline {
  readonly pool = new BufferPool();
  readonly exporters: Exporter[];
  readonly core: Core;
  readonly storage: Storage | undefined;
  private readonly clock: Clock;
  private readonly workers: number;
  private isDraining = false;

  /** `transports` has one for each exporter of the config, in order. */
  constructor(settings: Rulebook, transports: readonly Transport[], { clock, log, disk, workers = 1 }: Surroundings) {
    this.clock = clock;
    this.workers = workers;
    const { pool } = this;
    const { config } = settings;
    this.exporters = exportersOf(config).map((exporter, position) => {
      const parts = { clock, pool, log, createEncoder: createEncoder.bind(undefined, exporter) };
      return new Exporter(
        exporter.Name,
        transports[position],
        exporterSettings(exporter, config, queueSharesOf(config, workers)),
        parts,
      );
    });
    this.core = new Core(clock, pool, this.exporters, coreSettingsOf(settings, workers), log);
    // A spool holds requests of one protocol, so an exporter that changes protocol must not take it up.
    const spools = exportersOf(config).map(
      ({ Name, Type }, position) =>
        [`${Name}.${Type === 'honeycomb' ? Type : 'otlp'}`, this.exporters[position]] as const,
    );
    this.storage =
      disk &&
      new Storage(
        new Volume(disk, { ...config.Storage, MaxSize: config.Storage.MaxSize / workers }, clock, log),
        this.core,
        new Map(spools),
      );
    this.storage?.recover();
    this.core.start();
  }

  /** Resolves once the request's records are safe. It takes over the body's buffer. */
  accept(arrival: Arrival): Receipt | Promise<Receipt> {
    if (this.isDraining) {
      this.pool.release(arrival.body.buffer);
      throw new Refusal('unavailable', 'shutting down; retry elsewhere');
    }
    const receipt = this.core.accept(arrival);
    return this.storage?.secured()?.then(() => receipt) ?? receipt;
  }

  /** Applies a reload. It must have the same exporters, though their settings may differ. */
  configure(settings: Rulebook): void {
    const { config } = settings;
    this.core.configure(coreSettingsOf(settings, this.workers));
    for (const [position, exporter] of exportersOf(config).entries()) {
      this.exporters[position].settings = exporterSettings(exporter, config, queueSharesOf(config, this.workers));
      this.exporters[position].retryNow();
    }
  }

  /** Decides everything and delivers it, for at most `deadlineMs`. Resolves to the number of spans that were lost; with storage, what is left stays there. */
  async drain(deadlineMs: number): Promise<number> {
    const { core, exporters } = this;
    this.isDraining = true;
    for (const exporter of exporters) exporter.beginDraining();
    const delivered = core.loop.drain().then(() => Promise.all(exporters.map((exporter) => exporter.whenEmpty())));
    await new Promise<void>((resolve) => {
      const cancel = this.clock.after(deadlineMs, resolve);
      void delivered.then(cancel).then(resolve);
    });
    core.stop();
    await Promise.all(exporters.map((exporter) => exporter.stop()));
    this.storage?.close();
    if (this.storage) return 0;
    let lost = core.buffer.store.waiting;
    for (const { account } of exporters) {
      lost += account.queued;
      if (account.queued > 0)
        account.lose('shutdown', account.queued, 'the backend did not take them within Collection.ShutdownDelay');
    }
    return lost;
  }
}

function memoryLimit(config: Config): number {
  return memoryLimitOf(config, Math.min(process.constrainedMemory() || Number.POSITIVE_INFINITY, totalmem()));
}

function queueSharesOf(config: Config, workers: number): { memory: number; disk: number | undefined } {
  const length = exportersOf(config).length * workers;
  return {
    memory: memoryLimit(config) / 3 / length,
    disk: config.Storage.Path ? config.Storage.MaxSize / 2 / length : undefined,
  };
}

function coreSettingsOf({ config, rules }: Rulebook, workers: number): CoreSettings {
  return { config, rules, memoryLimit: Math.floor(memoryLimit(config) / workers), hostname: hostname() };
}

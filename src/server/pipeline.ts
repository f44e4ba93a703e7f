import { hostname } from 'node:os';
import { BufferPool } from '../base/buffer-pool.js';
import type { Clock } from '../base/clock.js';
import type { Log } from '../base/log.js';
import { Refusal } from '../base/refusal.js';
import type { Config } from '../config/config-schema.js';
import { exportersOf, memoryLimitOf } from '../config/derived.js';
import type { Rulebook } from '../config/settings.js';
import { Engine, type EngineSettings, type Parting } from '../engine/engine.js';
import type { Transport } from '../exporters/batch.js';
import { createEncoder } from '../exporters/create.js';
import { Exporter } from '../exporters/exporter.js';
import { exporterSettings } from '../exporters/settings.js';
import type { Arrival } from '../formats/record.js';
import type { Receipt } from '../holder/intake.js';
import type { Disk } from '../storage/disk.js';
import { Storage } from '../storage/storage.js';
import { Volume } from '../storage/volume.js';
import { machineMemory } from './worker-count.js';

export interface Surroundings {
  readonly clock: Clock;
  readonly log: Log;
  /** Present if the config has a `Storage.Path`. */
  readonly disk?: Disk | undefined;
  /** How many processes share the limits of the config. */
  readonly workers?: number;
}

/** The engine and its exporters: everything from an accepted request to a transport. It has no sockets of its own. */
export class Pipeline {
  readonly pool = new BufferPool();
  readonly exporters: Exporter[];
  readonly engine: Engine;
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
    this.engine = new Engine(clock, pool, this.exporters, engineSettingsOf(settings, workers), log);
    // A spool holds requests of one protocol, so an exporter that changes protocol must not take it up.
    const spools = exportersOf(config).map(
      ({ Name, Type }, position) =>
        [`${Name}.${Type === 'honeycomb' ? Type : 'otlp'}`, this.exporters[position]] as const,
    );
    this.storage =
      disk &&
      new Storage(
        new Volume(disk, { ...config.Storage, MaxSize: config.Storage.MaxSize / workers }, clock, log),
        this.engine,
        new Map(spools),
      );
    this.storage?.recover();
    this.engine.start();
  }

  /** Resolves once the request's records are safe. It takes over the body's buffer. */
  accept(arrival: Arrival): Receipt | Promise<Receipt> {
    if (this.isDraining) {
      this.pool.release(arrival.body.buffer);
      throw new Refusal('unavailable', 'shutting down; retry elsewhere');
    }
    const receipt = this.engine.holder.accept(arrival);
    return this.storage?.secured()?.then(() => receipt) ?? receipt;
  }

  /** Applies a reload. It must have the same exporters, though their settings may differ. */
  configure(settings: Rulebook): void {
    const { config } = settings;
    this.engine.configure(engineSettingsOf(settings, this.workers));
    for (const [position, exporter] of exportersOf(config).entries()) {
      this.exporters[position].settings = exporterSettings(exporter, config, queueSharesOf(config, this.workers));
      this.exporters[position].retryNow();
    }
  }

  /** Decides everything and delivers it, for at most `deadlineMs`. Resolves to the number of spans that were lost; with storage, what is left stays there. */
  async drain(deadlineMs: number, parting: Parting = 'alone'): Promise<number> {
    const { engine, exporters } = this;
    this.isDraining = true;
    for (const exporter of exporters) exporter.beginDraining();
    const delivered = engine.drain(parting).then(() => Promise.all(exporters.map((exporter) => exporter.whenEmpty())));
    await new Promise<void>((resolve) => {
      const cancel = this.clock.after(deadlineMs, resolve);
      void delivered.then(cancel).then(resolve);
    });
    engine.stop();
    await Promise.all(exporters.map((exporter) => exporter.stop()));
    this.storage?.close();
    if (this.storage) return 0;
    let lost = engine.holder.waiting.records;
    for (const { account } of exporters) {
      lost += account.queued;
      if (account.queued > 0)
        account.lose('shutdown', account.queued, 'the backend did not take them within Collection.ShutdownDelay');
    }
    return lost;
  }
}

function queueSharesOf(config: Config, workers: number): { memory: number; disk: number | undefined } {
  const length = exportersOf(config).length * workers;
  return {
    memory: memoryLimitOf(config, machineMemory(), workers) / 3 / length,
    disk: config.Storage.Path ? config.Storage.MaxSize / 2 / length : undefined,
  };
}

function engineSettingsOf({ config, rules }: Rulebook, workers: number): EngineSettings {
  return {
    config,
    rules,
    memoryLimit: Math.floor(memoryLimitOf(config, machineMemory(), workers) / workers),
    hostname: hostname(),
  };
}

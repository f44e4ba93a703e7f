import { hostname, totalmem } from 'node:os';
import { BufferPool } from '../base/buffer-pool.js';
import type { Clock } from '../base/clock.js';
import type { Log } from '../base/log.js';
import type { Config } from '../config/config-schema.js';
import { exportersOf, memoryLimitOf } from '../config/load-config.js';
import type { Settings } from '../config/settings.js';
import { Core, type CoreSettings } from '../decision/core.js';
import type { Transport } from '../exporters/batch.js';
import { createEncoder, exporterSettings } from '../exporters/create.js';
import { Exporter } from '../exporters/exporter.js';

type Rulebook = Pick<Settings, 'config' | 'rules'>;

export interface Surroundings {
  readonly clock: Clock;
  readonly log: Log;
}

/** The core and its exporters: everything from an accepted request to a transport. It has no sockets of its own. */
export class Pipeline {
  readonly pool = new BufferPool();
  readonly exporters: Exporter[];
  readonly core: Core;
  private readonly clock: Clock;

  /** `transports` has one for each exporter of the config, in order. */
  constructor(settings: Rulebook, transports: readonly Transport[], { clock, log }: Surroundings) {
    this.clock = clock;
    const { pool } = this;
    const { config } = settings;
    this.exporters = exportersOf(config).map((exporter, position) => {
      const parts = { clock, pool, log, createEncoder: createEncoder.bind(undefined, exporter) };
      return new Exporter(
        exporter.Name,
        transports[position],
        exporterSettings(exporter, config, queueBytesOf(config)),
        parts,
      );
    });
    this.core = new Core(clock, pool, this.exporters, coreSettingsOf(settings));
    this.core.start();
  }

  /** Applies a reload. It must have the same exporters, though their settings may differ. */
  configure(settings: Rulebook): void {
    const { config } = settings;
    this.core.configure(coreSettingsOf(settings));
    for (const [position, exporter] of exportersOf(config).entries()) {
      this.exporters[position].settings = exporterSettings(exporter, config, queueBytesOf(config));
    }
  }

  /** Decides everything and delivers it, for at most `deadlineMs`. Resolves to the number of spans that were lost. */
  async drain(deadlineMs: number): Promise<number> {
    const { core, exporters } = this;
    for (const exporter of exporters) exporter.hurry();
    const delivered = core.loop.drain().then(() => Promise.all(exporters.map((exporter) => exporter.whenEmpty())));
    await new Promise<void>((resolve) => {
      const cancel = this.clock.after(deadlineMs, resolve);
      void delivered.then(cancel).then(resolve);
    });
    core.stop();
    await Promise.all(exporters.map((exporter) => exporter.stop()));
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

function queueBytesOf(config: Config): number {
  return memoryLimit(config) / 3 / exportersOf(config).length;
}

function coreSettingsOf({ config, rules }: Rulebook): CoreSettings {
  return { config, rules, memoryLimit: memoryLimit(config), hostname: hostname() };
}

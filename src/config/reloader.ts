import type { Clock } from '../base/clock.js';
import { type Log, messageOf } from '../base/log.js';
import type { Config } from './config-schema.js';
import { exportersOf } from './derived.js';
import { valueAt } from './layers.js';
import { formatProblem } from './problems.js';
import { hashOf, parseSettings, readSources, type Settings, type SettingsOptions } from './settings.js';

/** Read once, at the start. */
const FIXED_KEYS = [
  'Network.ListenAddr',
  'Network.PeerListenAddr',
  'Network.HTTPIdleTimeout',
  'Network.TLS',
  'GRPCServerParameters.Enabled',
  'GRPCServerParameters.ListenAddr',
  'GRPCServerParameters.TLS',
  'Storage',
  'Collection.WorkerCount',
  'Logger',
  'StdoutLogger',
  'HoneycombLogger',
  'PrometheusMetrics',
  'OTelMetrics',
  'OTelTracing',
  'PeerManagement.Type',
  'PeerManagement.Secret',
  'PeerManagement.TLS',
  'PeerManagement.Identifier',
  'PeerManagement.IdentifierInterfaceName',
  'PeerManagement.UseIPV6Identifier',
  'RedisPeerManagement',
];

/** Puts back into `next` what cannot change while running, and returns those keys. */
function holdFixedKeys(current: Config, next: Config): string[] {
  const identities = (config: Config) =>
    exportersOf(config)
      .map(({ Name, Type }) => `${Type} ${Name}`)
      .join();
  const differs = (key: string) =>
    JSON.stringify(valueAt(current, key.split('.'))) !== JSON.stringify(valueAt(next, key.split('.')));
  const held = [...FIXED_KEYS.filter(differs), ...(identities(current) === identities(next) ? [] : ['Exporters'])];
  for (const path of held.map((key) => key.split('.'))) {
    Reflect.set(valueAt(next, path.slice(0, -1)) as object, path[path.length - 1], valueAt(current, path));
  }
  return held;
}

/** Reads the files again on an interval and on request. Anything wrong with them leaves the old ones in force. */
export class Reloader {
  /** Whether the files as last read are the ones in force. */
  isCurrent = true;
  private lastFault = '';
  private queue = Promise.resolve();
  private cancelTimer: (() => void) | undefined;
  private isStopped = false;

  constructor(
    private settings: Settings,
    private readonly options: SettingsOptions,
    private readonly apply: (settings: Settings) => Promise<void>,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.schedule();
  }

  /** A fault is logged each time that someone `asked`, and otherwise only when it is new. */
  reload(asked: boolean): Promise<void> {
    this.queue = this.queue.then(async () => {
      if (this.isStopped) return;
      try {
        await this.attempt();
        this.lastFault = '';
      } catch (error) {
        const detail = messageOf(error);
        if (asked || detail !== this.lastFault)
          this.log.error({ detail }, 'reload failed; the old config and rules stay in force');
        this.lastFault = detail;
      }
      this.isCurrent = this.lastFault === '';
      this.schedule();
    });
    return this.queue;
  }

  stop(): void {
    this.isStopped = true;
    this.cancelTimer?.();
  }

  private async attempt(): Promise<void> {
    const { log, options } = this;
    const sources = await readSources(options);
    if (this.settings.provenance.every(({ type, hash }) => hash === hashOf(sources[type]))) return;
    const next = await parseSettings(sources, options);
    const held = holdFixedKeys(this.settings.config, next.config);
    await this.apply(next);
    this.settings = next;
    for (const warning of next.warnings) log.warn({ detail: formatProblem(warning) }, 'check the configuration');
    if (held.length > 0) log.warn({ keys: held.join(', ') }, 'these changes need a restart');
    log.info({ config: next.provenance[0].hash, rules: next.provenance[1].hash }, 'reloaded');
  }

  private schedule(): void {
    const interval = this.settings.config.General.ConfigReloadInterval;
    this.cancelTimer?.();
    // With jitter, so that a fleet does not fetch its files all at once.
    if (interval > 0 && !this.isStopped)
      this.cancelTimer = this.clock.after(interval * (0.9 + Math.random() * 0.2), () => this.reload(false));
  }
}

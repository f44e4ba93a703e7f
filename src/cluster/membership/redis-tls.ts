import type { ConnectionOptions, SecureContext } from 'node:tls';
import type { Log } from '../../base/log.js';
import { expectingServer, loadTlsFiles, watchTlsFiles } from '../../base/tls-files.js';
import { clientContext } from '../../base/trust.js';
import type { Config } from '../../config/config-schema.js';

/** TLS options for connections to Redis, which follow their files. */
export class RedisTls {
  private context: SecureContext;
  private readonly stopWatching: (() => void) | undefined;

  constructor(
    private readonly settings: Config['RedisPeerManagement'],
    log: Log,
  ) {
    const { TLS } = settings;
    const material = TLS && loadTlsFiles(TLS);
    this.context = clientContext(material, log);
    this.stopWatching =
      material &&
      watchTlsFiles(TLS, material, log, (renewed) => {
        this.context = clientContext(renewed, log);
      });
  }

  /** The library sends no server name by itself, and hosted services route by it. */
  optionsFor(host: string | undefined): ConnectionOptions {
    const { TLS, UseTLSInsecure } = this.settings;
    const context = () => this.context;
    return {
      ...expectingServer(TLS?.ServerName ?? (host || 'localhost')),
      rejectUnauthorized: !UseTLSInsecure,
      // The library copies these options each time that it connects.
      get secureContext() {
        return context();
      },
    };
  }

  close(): void {
    this.stopWatching?.();
  }
}

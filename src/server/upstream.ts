import type { Log } from '../base/log.js';
import type { Config } from '../config/config-schema.js';
import { exportersOf } from '../config/load-config.js';
import { HttpClient } from '../exporters/http-client.js';

const TIMEOUT_MS = 10_000;

/** Where keys are looked up and other routes relayed: the first Honeycomb exporter's endpoint, if there is one. */
export function honeycombUpstream(config: Config, log: Log): HttpClient | undefined {
  const exporter = exportersOf(config).find(({ Type }) => Type === 'honeycomb');
  return (
    exporter && new HttpClient({ ...exporter, Headers: config.Network.AdditionalHeaders, Timeout: TIMEOUT_MS }, log)
  );
}

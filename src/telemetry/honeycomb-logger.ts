import { hostname } from 'node:os';
import { printable, silentLog } from '../base/log.js';
import type { Config } from '../config/config-schema.js';
import type { LogLine } from './logger.js';
import { Pusher } from './pusher.js';

const INTERVAL_MS = 500;
const MAX_PENDING_LINES = 1000;

/** Sends log lines to Honeycomb. Those that it does not take go to standard error, since they may say why. */
export function honeycombLogSink(settings: Config['HoneycombLogger']): {
  write(line: LogLine): void;
  stop(): Promise<void>;
} {
  const pending: LogLine[] = [];
  const fallBack = (line: LogLine) => console.error(printable(JSON.stringify(line)));
  const pusher: Pusher = new Pusher(settings, INTERVAL_MS, silentLog, async () => {
    const lines = pending.splice(0);
    if (lines.length === 0) return;
    const batch = lines.map(({ time, SampleRate = 1, ...data }) => ({
      time,
      samplerate: SampleRate,
      data: { hostname: hostname(), ...settings.AdditionalAttributes, ...data },
    }));
    const path = `/1/batch/${encodeURIComponent(settings.Dataset)}`;
    if (!(await pusher.post(path, 'application/json', 'none', Buffer.from(JSON.stringify(batch)))))
      lines.forEach(fallBack);
  });
  return {
    write: (line) => (pending.length < MAX_PENDING_LINES ? void pending.push(line) : fallBack(line)),
    stop: () => pusher.stop(),
  };
}

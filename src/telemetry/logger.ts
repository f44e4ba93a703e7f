import pino from 'pino';
import { type Log, printable } from '../base/log.js';
import { getOrAdd } from '../base/maps.js';
import type { Config } from '../config/config-schema.js';

export type LogLine = Record<string, unknown> & { level: string; time: string; msg: string };

const LEVELS = { debug: 'debug', info: 'info', warn: 'warn', error: 'error', panic: 'fatal' };

/** Logs as the config says. `remote` takes the lines instead of standard output. */
export function createLogger({ Logger, StdoutLogger, HoneycombLogger }: Config, remote?: (line: LogLine) => void): Log {
  const { SamplerEnabled, SamplerThroughput } = remote ? HoneycombLogger : StdoutLogger;
  const throttle = SamplerEnabled ? new Throttle(SamplerThroughput) : undefined;
  const write = (json: string) => {
    const line: LogLine = JSON.parse(json);
    const standsFor = throttle?.pass(line.msg, Date.now()) ?? 1;
    if (standsFor === 0) return;
    if (standsFor > 1) line.SampleRate = standsFor;
    if (remote) remote(line);
    else process.stdout.write(`${printable(StdoutLogger.Structured ? JSON.stringify(line) : asText(line))}\n`);
  };
  return pino(
    {
      level: Logger.Type === 'none' ? 'silent' : LEVELS[Logger.Level],
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    { write },
  );
}

function asText({ time, level, msg, ...fields }: LogLine): string {
  return Object.entries({ time, level, msg, ...fields })
    .map(
      ([name, value]) =>
        `${name}=${typeof value === 'string' && /^[\w.:/-]+$/.test(value) ? value : JSON.stringify(value)}`,
    )
    .join(' ');
}

/** Lets each message through so many times a second. Messages are constants, so there are few. */
export class Throttle {
  private readonly buckets = new Map<string, { tokens: number; at: number; skipped: number }>();

  constructor(private readonly perSecond: number) {}

  /** How many lines this one stands for; 0 if it is to be left out. */
  pass(message: string, now: number): number {
    const burst = Math.max(1, this.perSecond);
    const bucket = getOrAdd(this.buckets, message, () => ({ tokens: burst, at: now, skipped: 0 }));
    bucket.tokens = Math.min(burst, bucket.tokens + ((now - bucket.at) / 1000) * this.perSecond);
    bucket.at = now;
    bucket.skipped++;
    if (bucket.tokens < 1) return 0;
    const standsFor = bucket.skipped;
    bucket.tokens--;
    bucket.skipped = 0;
    return standsFor;
  }
}

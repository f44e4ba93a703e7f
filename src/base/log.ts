type Write = (fields: Record<string, unknown>, message: string) => void;

/** The part of pino's logger that the rest of the code sees. */
export interface Log {
  debug: Write;
  info: Write;
  warn: Write;
  error: Write;
}

export const silentLog: Log = { debug() {}, info() {}, warn() {}, error() {} };

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return error.errors.map(messageOf).join('; ');
  return error instanceof Error ? error.message : String(error);
}

/** Escapes control and direction characters, so that text from a span cannot steer a terminal or forge a line. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** At occurrences 1, 2, 4, 8: a fault that repeats should be seen, not flood the log. */
export function isWorthLogging(occurrence: number): boolean {
  return (occurrence & (occurrence - 1)) === 0;
}

const REPEAT_INTERVAL_MS = 10_000;

/** For a message that may come with every batch: one line in ten seconds, which sums up those that were left out. */
export class RepeatFilter {
  private loggedAt = Number.NEGATIVE_INFINITY;
  private pending = 0;

  /** The total to log now, or undefined if it is too soon. */
  pass(amount: number, now: number): number | undefined {
    this.pending += amount;
    if (now - this.loggedAt < REPEAT_INTERVAL_MS) return undefined;
    const total = this.pending;
    this.pending = 0;
    this.loggedAt = now;
    return total;
  }
}

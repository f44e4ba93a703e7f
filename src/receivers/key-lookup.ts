import type { Clock } from '../base/clock.js';
import { type Log, messageOf } from '../base/log.js';
import { Refusal } from '../base/refusal.js';
import { digestOf } from '../base/secrets.js';

export interface KeyDetails {
  readonly environment: string;
  readonly id: string;
}

/** Asks Honeycomb's `/1/auth` about a key. Rejects if no answer comes. */
export type AskUpstream = (key: string) => Promise<{ status: number; body: Buffer }>;

const MAX_KEYS = 10_000;
const MAX_LOOKUPS_AT_ONCE = 100;
const RETRY_STALE_MS = 5000;

/** Remembers what Honeycomb says of keys. While it cannot be asked, an old answer serves. */
export class KeyLookup {
  private readonly known = new Map<string, { details: KeyDetails; staleAt: number }>();
  private readonly pending = new Map<string, Promise<KeyDetails | undefined>>();

  constructor(
    private readonly ask: AskUpstream,
    private readonly ttlMs: () => number,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** Undefined if Honeycomb does not know the key. Throws a retryable `Refusal` if there is no answer, old or new. */
  async find(key: string): Promise<KeyDetails | undefined> {
    const digest = digestOf(key);
    const entry = this.known.get(digest);
    if (!entry) return this.refresh(key, digest);
    if (this.clock.now() >= entry.staleAt) {
      entry.staleAt = this.clock.now() + RETRY_STALE_MS;
      // In the background; a failure is logged there.
      this.refresh(key, digest).catch(() => {});
    }
    return entry.details;
  }

  private async refresh(key: string, digest: string): Promise<KeyDetails | undefined> {
    let lookup = this.pending.get(digest);
    if (!lookup) {
      if (this.pending.size >= MAX_LOOKUPS_AT_ONCE)
        throw new Refusal('unavailable', 'too many new keys are being looked up; retry shortly');
      lookup = this.fetch(key, digest).finally(() => this.pending.delete(digest));
      this.pending.set(digest, lookup);
    }
    return lookup;
  }

  private async fetch(key: string, digest: string): Promise<KeyDetails | undefined> {
    try {
      const { status, body } = await this.ask(key);
      if (status !== 200 && status !== 401 && status !== 403) throw new Error(`HTTP ${status}`);
      const details = status === 200 ? parseDetails(body) : undefined;
      this.known.delete(digest);
      if (this.known.size >= MAX_KEYS) this.known.delete(this.known.keys().next().value ?? '');
      if (details) this.known.set(digest, { details, staleAt: this.clock.now() + this.ttlMs() });
      return details;
    } catch (error) {
      this.log.warn({ detail: messageOf(error) }, 'cannot look up a key at Honeycomb');
      throw new Refusal('unavailable', "the key's environment cannot be looked up at Honeycomb; retry shortly");
    }
  }
}

function parseDetails(body: Buffer): KeyDetails {
  try {
    const { environment, id } = JSON.parse(body.toString());
    return { environment: String(environment?.name ?? ''), id: String(id ?? '') };
  } catch {
    // The parser's message would quote the answer.
    throw new Error('the answer is not JSON');
  }
}

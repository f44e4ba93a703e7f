import { type BufferPool, viewOf } from '../base/buffer-pool.js';
import { messageOf } from '../base/log.js';
import type { ExportAccount } from './account.js';
import type { Batch, Outcome, Transport } from './batch.js';
import { pickEntries } from './batch-tools.js';

const FIRST_BACKOFF_MS = 100;
const MAX_BACKOFF_MS = 5000;
/** The longest that a backend may ask us to wait. */
const MAX_RETRY_AFTER_MS = 60_000;

export interface DeliveryParts {
  readonly send: Transport['send'];
  readonly pool: BufferPool;
  readonly account: ExportAccount;
  /** Waits before another attempt. Resolves to false if there is to be none. */
  pause(delayMs: number): Promise<boolean>;
}

/**
 * Sends a batch until every record of it is exported or lost, and releases it. Resolves to false if it
 * was told to give up first.
 */
export async function deliver(batch: Batch, parts: DeliveryParts): Promise<boolean> {
  const { send, pool, account } = parts;
  const pending = [batch];
  let attempt = 0;
  for (let next = pending.pop(); next; next = pending.pop()) {
    const outcome = await send(next.route, viewOf(next.body), next.entries).catch(
      (error): Outcome => ({ kind: 'retry', detail: messageOf(error) }),
    );
    if (outcome.kind === 'retry') pending.push(next);
    else {
      pending.push(...remainderOf(next, outcome, parts));
      pool.release(next.body.buffer);
    }
    if (outcome.kind !== 'retry' && !(outcome.kind === 'sent' && outcome.retryAt?.size)) continue;

    account.noteFailure(outcome.detail ?? '', ++attempt);
    const backoff = Math.min(FIRST_BACKOFF_MS * 2 ** (attempt - 1), MAX_BACKOFF_MS) * (0.5 + Math.random() / 2);
    const asked = outcome.kind === 'retry' ? Math.min(outcome.afterMs ?? 0, MAX_RETRY_AFTER_MS) : 0;
    if (await parts.pause(Math.max(backoff, asked))) continue;
    for (const { body } of pending) pool.release(body.buffer);
    return false;
  }
  return true;
}

/** Books what an answer settles, and returns what is still to be sent. */
function remainderOf(
  batch: Batch,
  outcome: Exclude<Outcome, { kind: 'retry' }>,
  { pool, account }: DeliveryParts,
): Batch[] {
  if (outcome.kind === 'too-large' && batch.entries > 1) {
    const half = batch.entries / 2;
    return [pickEntries(batch, (entry) => entry >= half, pool), pickEntries(batch, (entry) => entry < half, pool)];
  }
  if (outcome.kind !== 'sent') {
    account.failures++;
    account.entriesRefused += batch.entries;
    account.lose(outcome.kind === 'refused' ? 'rejected' : 'too_large', batch.records, outcome.detail);
    return [];
  }
  const { refusedAt, retryAt, detail = '' } = outcome;
  const again = retryAt?.size ? pickEntries(batch, (entry) => retryAt.has(entry), pool) : undefined;
  const refused = refusedAt?.size ? pickEntries(batch, (entry) => refusedAt.has(entry), pool) : undefined;
  if (refused) pool.release(refused.body.buffer);
  const rejected = refused?.records ?? Math.min(outcome.rejected ?? 0, batch.records);
  if (refused || outcome.rejected) account.lose('rejected', rejected, detail);
  account.batches++;
  account.exported += batch.records - rejected - (again?.records ?? 0);
  account.entriesRefused += refused?.entries ?? rejected;
  account.entriesSent += batch.entries - (refused?.entries ?? rejected) - (again?.entries ?? 0);
  return again ? [again] : [];
}

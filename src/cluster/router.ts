import { pooledCopy, viewOf } from '../base/buffer-pool.js';
import { getOrAdd } from '../base/maps.js';
import { Refusal } from '../base/refusal.js';
import { hashId, sameId } from '../buffer/id-index.js';
import { RecentIds } from '../buffer/recent-ids.js';
import { NONE } from '../buffer/rows.js';
import { type Core, type Receipt, receiptOf } from '../decision/core.js';
import { Excerpt } from '../formats/excerpt.js';
import type { Arrival } from '../formats/record.js';
import { INDEX_WIDTH, type RecordIndex, TRAITS, UNTRACED } from '../formats/record.js';
import { LAST_HOP, MAX_HOPS, type Passage } from './protocol.js';
import { fingerprintOf } from './ring.js';
import type { Owner, Topology } from './topology.js';

/** Enough to outlast a sender's retries at thousands of parcels a second. */
const REMEMBERED_PARCELS = 200_000;
/** Stands for the records outside any trace, which stay where they are. */
const NOBODY = -1;
const FROM_SENDER: Passage = { hops: 0, avoid: [] };

export interface RouterParts {
  readonly topology: Topology;
  readonly core: Core;
  /** Takes records that go no further. */
  keep(arrival: Arrival): Receipt | Promise<Receipt>;
  secured(): Promise<void> | undefined;
  /** Told when some of those are another's by this process's ring. */
  onStrays(): void;
}

/** Sends each record of a request to its trace's owner, and resolves only when all owners have them. */
export class Router {
  /** Records passed on to, and taken from, other nodes and workers. */
  readonly tally = { forwarded: 0, received: 0, repeats: 0, failures: 0 };
  private readonly excerpt = new Excerpt();
  private readonly seen = new RecentIds<never>(REMEMBERED_PARCELS, 1);
  private readonly fingerprint = new BigUint64Array(2);
  private readonly fingerprintWords = new Int32Array(this.fingerprint.buffer);

  constructor(private readonly parts: RouterParts) {}

  /** It takes over the body's buffer. */
  route(arrival: Arrival, passage = FROM_SENDER): Receipt | Promise<Receipt> {
    const staysWhole = arrival.format === 'metrics' || (passage.hops === 0 && this.parts.topology.isAlone);
    return staysWhole ? this.parts.keep(arrival) : this.distribute(arrival, passage);
  }

  private async distribute(arrival: Arrival, passage: Passage): Promise<Receipt> {
    const { shares, receipt } = this.split(arrival, passage);
    const untraced = shares.get(NOBODY);
    shares.delete(NOBODY);
    // Every share is waited for, so that a retry cannot overtake one that is still on its way.
    const outcomes = await Promise.allSettled(
      [...shares].map(([owner, share]) =>
        owner === undefined
          ? this.keepOnce(share.arrival, share.records, passage)
          : this.forward(owner, share, passage),
      ),
    );
    const failure = outcomes.find((outcome) => outcome.status === 'rejected');
    // These have no owner that would know them again, so they are taken only when nothing can cause a retry.
    if (untraced && failure) this.parts.core.pool.release(untraced.arrival.body.buffer);
    else if (untraced) await this.parts.keep(untraced.arrival);
    if (failure) throw failure.reason;
    return receipt;
  }

  private split(arrival: Arrival, passage: Passage): { shares: Map<Owner, Share>; receipt: Receipt } {
    const { format, body } = arrival;
    const { pool, scanner } = this.parts.core;
    const shares = new Map<Owner, Share>();
    let isPassedWhole = false;
    try {
      const index = scanner.scan(format, body.buffer, body.length);
      const byOwner = this.recordsByOwner(index, passage);
      isPassedWhole = byOwner.size === 1 && index.rejected.size === 0;
      for (const [owner, records] of byOwner) {
        const part = isPassedWhole ? body : pooledCopy(pool, this.excerpt.of(format, body.buffer, index, records));
        shares.set(owner, { arrival: { ...arrival, body: part }, records: records.length });
      }
      return { shares, receipt: receiptOf(index) };
    } finally {
      if (!isPassedWhole) pool.release(body.buffer);
    }
  }

  private recordsByOwner({ rows, count }: RecordIndex, { hops, avoid }: Passage): Map<Owner, number[]> {
    const { topology, onStrays } = this.parts;
    const ownRing = topology.members.ring;
    // A node that is leaving may be gone before it could hand over, so nothing stops there. It adds itself to `avoid`.
    const ring = hops < MAX_HOPS || !topology.members.hasShare ? ownRing.without(avoid) : undefined;
    const byOwner = new Map<Owner, number[]>();
    let records: number[] = [];
    for (let record = 0, row = 0; record < count; record++, row += INDEX_WIDTH) {
      const isUntraced = (rows[row + TRAITS] & UNTRACED) !== 0;
      if (
        record === 0 ||
        isUntraced ||
        rows[row - INDEX_WIDTH + TRAITS] & UNTRACED ||
        !sameId(rows, row, rows, row - INDEX_WIDTH)
      ) {
        const owner = isUntraced ? NOBODY : hops === LAST_HOP && !ring ? undefined : topology.ownerOf(rows, row, ring);
        if (owner === undefined && ring !== ownRing && topology.ownerOf(rows, row, ownRing) !== undefined) onStrays();
        records = getOrAdd(byOwner, owner, () => []);
      }
      records.push(record);
    }
    return byOwner;
  }

  /** A retried request splits as it did the first time, so the owner knows its share by the bytes. */
  private async keepOnce(arrival: Arrival, records: number, { hops, move }: Passage): Promise<unknown> {
    const { fingerprintWords: words, seen } = this;
    const { key, dataset, headers } = arrival.origin;
    this.fingerprint[0] = fingerprintOf(viewOf(arrival.body), JSON.stringify([key, dataset, headers, move]));
    this.fingerprint[1] = BigInt(arrival.body.length);
    const hash = hashId(words, 0);
    if (seen.ageOf(words, 0, hash) !== NONE) {
      this.parts.core.pool.release(arrival.body.buffer);
      this.tally.repeats += records;
      return this.parts.secured();
    }
    const kept = this.parts.keep(arrival);
    seen.add(words, 0, hash, undefined);
    if (hops > 0) this.tally.received += records;
    return kept;
  }

  private async forward(owner: string | number, { arrival, records }: Share, passage: Passage): Promise<unknown> {
    const { format, origin, body } = arrival;
    const { hops, avoid, move } = passage;
    const { members, name } = this.parts.topology;
    const note = {
      kind: 'spans',
      format,
      origin,
      hops: typeof owner === 'number' ? LAST_HOP : Math.min(hops + 1, MAX_HOPS),
      avoid: members.isLeaving ? [...avoid, name] : avoid,
      move,
    } as const;
    try {
      const link = this.parts.topology.linkTo(owner);
      if (!link) throw new Error('it has left the ring');
      await link.send([{ note, bytes: viewOf(body) }]);
      this.tally.forwarded += records;
    } catch (error) {
      this.tally.failures++;
      if (!(error instanceof Refusal) && typeof owner === 'string') {
        members.giveUpOn(owner, error);
        return this.distribute(arrival, { ...passage, avoid: [...avoid, owner] });
      }
      this.parts.core.pool.release(body.buffer);
      throw error instanceof Refusal ? error : new Refusal('unavailable', 'a worker is restarting; retry shortly');
    }
    return this.parts.core.pool.release(body.buffer);
  }
}

interface Share {
  readonly arrival: Arrival;
  readonly records: number;
}

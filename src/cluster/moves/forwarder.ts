import { type BufferPool, pooledCopy, viewOf } from '../../base/buffer-pool.js';
import { getOrAdd } from '../../base/maps.js';
import { Refusal } from '../../base/refusal.js';
import { Excerpt } from '../../formats/excerpt.js';
import type { Arrival } from '../../formats/record.js';
import { INDEX_WIDTH, type RecordIndex, TRAITS, UNTRACED } from '../../formats/record.js';
import type { Holder } from '../../holder/holder.js';
import { type Receipt, receiptOf } from '../../holder/intake.js';
import { hashId, sameId } from '../../tables/id-index.js';
import { RecentIds } from '../../tables/recent-ids.js';
import { NONE } from '../../tables/rows.js';
import { MAX_HOPS, type Passage } from '../calls/protocol.js';
import { fingerprintOf } from '../membership/ring.js';
import type { Topology } from '../membership/topology.js';

/** Enough to outlast a sender's retries at thousands of parcels a second. */
const REMEMBERED_PARCELS = 200_000;
/** Stands for the records outside any trace, which stay where they are. */
const NOBODY = -1;
/** A node's name, or undefined for this one. */
type Owner = string | typeof NOBODY | undefined;
const FROM_SENDER: Passage = { hops: 0, avoid: [] };

export interface ForwarderParts {
  readonly topology: Topology;
  readonly holder: Holder;
  readonly pool: BufferPool;
  /** Takes records that go no further. */
  keep(arrival: Arrival): Receipt | Promise<Receipt>;
  secured(): Promise<void> | undefined;
  /** Told when some of those are another's by this process's ring. */
  onStrays(): void;
}

/**
 * Passes on the records that cannot stay here as they come: all of them while this node is leaving, and else those
 * whose judge is a released node. The sender is answered only when they have all been taken.
 */
export class Forwarder {
  /** Records passed on to, and taken from, other nodes. */
  readonly tally = { forwarded: 0, received: 0, repeats: 0, failures: 0 };
  private readonly excerpt = new Excerpt();
  private readonly seen = new RecentIds<never>(REMEMBERED_PARCELS, 1);
  private readonly fingerprint = new BigUint64Array(2);
  private readonly fingerprintWords = new Int32Array(this.fingerprint.buffer);

  constructor(private readonly parts: ForwarderParts) {}

  /** It takes over the body's buffer. */
  route(arrival: Arrival, passage = FROM_SENDER): Receipt | Promise<Receipt> {
    const staysWhole = arrival.format === 'metrics' || (passage.hops === 0 && !this.parts.topology.view.movesSpans);
    return staysWhole ? this.parts.keep(arrival) : this.distribute(arrival, passage);
  }

  private async distribute(arrival: Arrival, passage: Passage): Promise<Receipt> {
    const { shares, receipt } = this.split(arrival, passage);
    const untraced = shares.get(NOBODY);
    shares.delete(NOBODY);
    // Every share is waited for, so that a retry cannot overtake one that is still on its way.
    const outcomes = await Promise.allSettled(
      [...shares].map(([owner, share]) =>
        typeof owner === 'string'
          ? this.forward(owner, share, passage)
          : this.keepOnce(share.arrival, share.records, passage),
      ),
    );
    const failure = outcomes.find((outcome) => outcome.status === 'rejected');
    // These have no owner that would know them again, so they are taken only when nothing can cause a retry.
    if (untraced && failure) this.parts.pool.release(untraced.arrival.body.buffer);
    else if (untraced) await this.parts.keep(untraced.arrival);
    if (failure) throw failure.reason;
    return receipt;
  }

  private split(arrival: Arrival, passage: Passage): { shares: Map<Owner, Share>; receipt: Receipt } {
    const { format, body } = arrival;
    const { pool, holder } = this.parts;
    const shares = new Map<Owner, Share>();
    let isPassedWhole = false;
    try {
      const index = holder.scan(arrival);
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
    const { view } = topology;
    // A node that is leaving may be gone before it could hand over, so nothing stops there. It adds itself to `avoid`.
    const ring = hops < MAX_HOPS || !view.hasShare ? view.ring.without(avoid) : undefined;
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
        const owner = isUntraced ? NOBODY : ring && view.destinationOf(rows, row, ring);
        if (owner === undefined && ring !== view.ring && view.destinationOf(rows, row, view.ring)) onStrays();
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
      this.parts.pool.release(arrival.body.buffer);
      this.tally.repeats += records;
      return this.parts.secured();
    }
    const kept = this.parts.keep(arrival);
    seen.add(words, 0, hash, undefined);
    if (hops > 0) this.tally.received += records;
    return kept;
  }

  private async forward(owner: string, { arrival, records }: Share, passage: Passage): Promise<unknown> {
    const { format, origin, body } = arrival;
    const { hops, avoid, move } = passage;
    const { members, name } = this.parts.topology;
    const note = {
      kind: 'spans',
      format,
      origin,
      hops: Math.min(hops + 1, MAX_HOPS),
      avoid: members.isLeaving ? [...avoid, name] : avoid,
      move,
    } as const;
    try {
      const peer = members.named(owner);
      if (!peer) throw new Error('it has left the ring');
      await peer.client.send([{ note, bytes: viewOf(body) }]);
      this.tally.forwarded += records;
    } catch (error) {
      this.tally.failures++;
      if (!(error instanceof Refusal)) {
        members.giveUpOn(owner, error);
        return this.distribute(arrival, { ...passage, avoid: [...avoid, owner] });
      }
      this.parts.pool.release(body.buffer);
      throw error;
    }
    return this.parts.pool.release(body.buffer);
  }
}

interface Share {
  readonly arrival: Arrival;
  readonly records: number;
}

import { randomUUID } from 'node:crypto';
import { sleepOn } from '../base/clock.js';
import { getOrAdd } from '../base/maps.js';
import { totalLength } from '../base/numbers.js';
import { NONE } from '../buffer/rows.js';
import type { Core } from '../decision/core.js';
import { VerdictList } from '../decision/verdict-list.js';
import type { Verdict } from '../decision/verdicts.js';
import { RecordGroups } from '../formats/record-groups.js';
import type { Link } from './link.js';
import { LAST_HOP, MAX_HOPS, type Parcel } from './protocol.js';
import type { Ring } from './ring.js';
import type { Topology } from './topology.js';

/** What moves is sent one batch at a time, and at no more than this rate, so that a change cannot swamp the cluster. */
const BYTES_PER_MS = (32 * 2 ** 20) / 1000;
const BATCH_BYTES = 2 ** 20;
const VERDICTS_PER_BATCH = 5000;
/** The most keeps, and the most drops, that move. Late spans come soon after their verdict or not at all. */
const RECENT_VERDICTS = 100_000;

type Destination = string | number;

/** Moves the waiting traces and recent verdicts that this process no longer owns to their owners. */
export class HandOver {
  readonly tally = { traces: 0, verdicts: 0 };
  private readonly id = randomUUID();
  /** Batches that were taken. It stands still after a failure, so that one whose answer was lost is known again. */
  private moves = 0;

  constructor(
    private readonly topology: Topology,
    private readonly core: Core,
  ) {}

  /**
   * One pass under `ring`. Verdicts move if this node owned them under any of `earlier`. Resolves to
   * whether all went; a pass that was overtaken by another change, or refused, is to be repeated.
   */
  async run(ring: Ring, earlier: readonly Ring[]): Promise<boolean> {
    const verdicts = this.verdictsToMove(ring, earlier);
    const traces = this.tracesToMove(ring);
    let isComplete = true;
    for (const owner of new Set([...verdicts.keys(), ...traces.keys()])) {
      try {
        await this.sendVerdicts(owner, verdicts.get(owner) ?? [], ring);
        await this.sendTraces(owner, traces.get(owner) ?? [], ring);
      } catch {
        // Polling finds out whether the peer is down, and says so.
        isComplete = false;
      }
    }
    return isComplete;
  }

  private verdictsToMove(ring: Ring, earlier: readonly Ring[]): Map<Destination, [Int32Array, Verdict][]> {
    const { topology } = this;
    const moving = new Map<Destination, [Int32Array, Verdict][]>();
    this.core.verdicts.forEach(earlier.length > 0 ? RECENT_VERDICTS : 0, (id, at, verdict) => {
      const owner = topology.ownerOf(id, at, ring);
      if (owner === undefined || !earlier.some((old) => typeof topology.ownerOf(id, at, old) !== 'string')) return;
      getOrAdd(moving, owner, () => []).push([id.slice(at, at + 4), verdict]);
    });
    return moving;
  }

  private tracesToMove(ring: Ring): Map<Destination, Int32Array[]> {
    const { buffer } = this.core;
    const moving = new Map<Destination, Int32Array[]>();
    buffer.forEach((trace) => {
      const owner = this.topology.ownerOf(buffer.ids, trace, ring);
      if (owner !== undefined && this.core.needsVerdict(trace))
        getOrAdd(moving, owner, () => []).push(buffer.ids.slice(trace, trace + 4));
    });
    return moving;
  }

  private async sendVerdicts(owner: Destination, verdicts: [Int32Array, Verdict][], ring: Ring): Promise<void> {
    for (let first = 0; first < verdicts.length; first += VERDICTS_PER_BATCH) {
      const list = new VerdictList();
      for (const [id, verdict] of verdicts.slice(first, first + VERDICTS_PER_BATCH)) list.add(id, 0, verdict);
      await this.send(
        owner,
        [{ note: { kind: 'verdicts', hops: hopsTo(owner), ring: ring.digest }, bytes: Buffer.concat(list.pieces()) }],
        ring,
      );
      this.tally.verdicts += list.size;
    }
  }

  private async sendTraces(owner: Destination, ids: Int32Array[], ring: Ring): Promise<void> {
    const { core } = this;
    const { buffer } = core;
    const owed = ids.map((id) => ({ id, taken: 0 }));
    for (let next = 0; next < owed.length; ) {
      const batch = new RecordGroups();
      const sent: typeof owed = [];
      for (; next < owed.length && batch.bytes < BATCH_BYTES; next++) {
        const { id, taken } = owed[next];
        const trace = this.undecided(id);
        if (trace === NONE) continue;
        batch.toSkip = taken;
        buffer.read(trace, batch);
        sent.push({ id, taken: buffer.recordCount(trace) });
      }
      if (sent.length === 0) return;
      const passage = { hops: hopsTo(owner), avoid: [], move: `${this.id} ${this.moves}`, ring: ring.digest };
      const parcels = batch
        .requests()
        .map(({ bytes, ...sender }): Parcel => ({ note: { kind: 'spans', ...sender, ...passage }, bytes }));
      await this.send(owner, parcels, ring);
      this.moves++;
      const gone: number[] = [];
      for (const { id, taken } of sent) {
        const trace = this.undecided(id);
        if (trace === NONE) continue;
        // A trace leaves the buffer and the journal only whole, so one that has grown meanwhile stays for the rest.
        if (buffer.recordCount(trace) > taken) owed.push({ id, taken });
        else gone.push(trace);
      }
      core.handOver(gone);
      this.tally.traces += gone.length;
    }
  }

  private undecided(id: Int32Array): number {
    const trace = this.core.buffer.find(id);
    return trace !== NONE && this.core.needsVerdict(trace) ? trace : NONE;
  }

  private async send(owner: Destination, parcels: Parcel[], ring: Ring): Promise<void> {
    const { topology } = this;
    // A peer that routes by another ring would refuse it.
    const agrees = typeof owner === 'number' || topology.members.named(owner)?.status?.ring === ring.digest;
    if (topology.members.ring !== ring || !agrees) throw new Error('the ring is still changing');
    const link = topology.linkTo(owner) as Link;
    const bytes = totalLength(parcels.map((parcel) => parcel.bytes));
    await Promise.all([link.send(parcels), sleepOn(this.core.clock, bytes / BYTES_PER_MS)]);
  }
}

const hopsTo = (owner: Destination) => (typeof owner === 'number' ? LAST_HOP : MAX_HOPS);

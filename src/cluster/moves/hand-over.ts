import { randomUUID } from 'node:crypto';
import { sleepOn } from '../../base/clock.js';
import { getOrAdd } from '../../base/maps.js';
import { totalLength } from '../../base/numbers.js';
import { Refusal } from '../../base/refusal.js';
import type { Engine } from '../../engine/engine.js';
import { RecordGroups } from '../../formats/record-groups.js';
import { VerdictList } from '../../judge/verdict-list.js';
import { RECENT_VERDICTS, type Verdict } from '../../judge/verdicts.js';
import { MAX_HOPS, type Parcel, RING_CHANGED } from '../calls/protocol.js';
import type { Topology } from '../membership/topology.js';
import type { View } from '../membership/view.js';

/** What moves is sent one batch at a time, and at no more than this rate, so that a change cannot swamp the cluster. */
const BYTES_PER_MS = (32 * 2 ** 20) / 1000;
const BATCH_BYTES = 2 ** 20;
const VERDICTS_PER_BATCH = 5000;

/** Moves the waiting spans that cannot stay on this node, and the recent verdicts that a released node has come to need. */
export class HandOver {
  readonly tally = { traces: 0, verdicts: 0 };
  private readonly id = randomUUID();
  /** Batches that were taken. It stands still after a failure, so that one whose answer was lost is known again. */
  private moves = 0;
  /** The last view under which everything was handed over, and whether one has been passed over since. */
  private doneUnder: View | undefined;
  private triedUnder: View | undefined;
  private hasStrays = false;
  private isRunning = false;
  /** Nodes that had no room. Any other can hold the spans as well. */
  private full: string[] = [];

  constructor(
    private readonly topology: Topology,
    private readonly engine: Engine,
  ) {}

  get isComplete(): boolean {
    const { view } = this.topology;
    return !this.isRunning && (!view.movesSpans || (view === this.doneUnder && !this.hasStrays));
  }

  /** For records that were taken here although they cannot stay. */
  noteStrays(): void {
    this.hasStrays = true;
  }

  /** Starts a pass, if one is needed. One that is refused, or overtaken by another change, is repeated. */
  async advance(): Promise<void> {
    const { view } = this.topology;
    if (this.isRunning || (view === this.doneUnder && !this.hasStrays)) return;
    if (this.triedUnder !== this.doneUnder && this.triedUnder !== view) this.doneUnder = undefined;
    this.triedUnder = view;
    this.hasStrays = false;
    this.isRunning = view.movesSpans;
    if (!view.movesSpans || (await this.pass(view))) this.doneUnder = view;
    else this.hasStrays = true;
    this.isRunning = false;
  }

  private async pass(view: View): Promise<boolean> {
    const verdicts = this.verdictsToMove(view);
    const traces = this.tracesToMove(view);
    let isComplete = true;
    for (const node of new Set([...verdicts.keys(), ...traces.keys()])) {
      try {
        await this.sendVerdicts(node, verdicts.get(node) ?? [], view);
        await this.sendTraces(node, traces.get(node) ?? [], view);
      } catch (error) {
        // Polling finds out whether the peer is down, and says so.
        isComplete = false;
        if (error instanceof Refusal && error.message !== RING_CHANGED && !view.isReleased(node)) this.full.push(node);
      }
    }
    if (isComplete || view.ring.without(this.full).members.length === 0) this.full = [];
    return isComplete;
  }

  private verdictsToMove(view: View): Map<string, [Int32Array, Verdict][]> {
    const moving = new Map<string, [Int32Array, Verdict][]>();
    const before = this.doneUnder;
    const isNeeded = before !== view && view.judges.some(({ isReleased }) => isReleased);
    this.engine.judge.verdicts.forEach(isNeeded ? RECENT_VERDICTS : 0, (id, at, verdict) => {
      const { node, isReleased } = view.judges[view.judgeOf(id, at)];
      if (isReleased && before?.judges[before.judgeOf(id, at)].node !== node)
        getOrAdd(moving, node, () => []).push([id.slice(at, at + 4), verdict]);
    });
    return moving;
  }

  private tracesToMove(view: View): Map<string, Int32Array[]> {
    const moving = new Map<string, Int32Array[]>();
    const ring = view.ring.without(this.full);
    this.engine.holder.forEachUndecided((id, at) => {
      const node = view.destinationOf(id, at, ring);
      if (node !== undefined) getOrAdd(moving, node, () => []).push(id.slice(at, at + 4));
    });
    return moving;
  }

  private async sendVerdicts(node: string, verdicts: [Int32Array, Verdict][], view: View): Promise<void> {
    const note = { kind: 'verdicts', hops: MAX_HOPS, ring: view.ring.digest } as const;
    for (let first = 0; first < verdicts.length; first += VERDICTS_PER_BATCH) {
      const list = new VerdictList();
      for (const [id, verdict] of verdicts.slice(first, first + VERDICTS_PER_BATCH)) list.add(id, 0, verdict);
      await this.send(node, [{ note, bytes: Buffer.concat(list.pieces()) }], view);
      this.tally.verdicts += list.size;
    }
  }

  private async sendTraces(node: string, ids: Int32Array[], view: View): Promise<void> {
    const { holder } = this.engine;
    const owed = ids.map((id) => ({ id, taken: 0 }));
    let next = 0;
    let sent: typeof owed = [];
    try {
      while (next < owed.length) {
        this.checkAgreement(node, view);
        const batch = new RecordGroups();
        for (; next < owed.length && batch.bytes < BATCH_BYTES; next++) {
          const taken = holder.beginMove(owed[next].id, batch, owed[next].taken);
          if (taken > 0) sent.push({ id: owed[next].id, taken });
        }
        if (sent.length === 0) return;
        const passage = { hops: MAX_HOPS, avoid: [], move: `${this.id} ${this.moves}`, ring: view.ring.digest };
        const parcels = batch
          .requests()
          .map(({ bytes, ...sender }): Parcel => ({ note: { kind: 'spans', ...sender, ...passage }, bytes }));
        await this.send(node, parcels, view);
        this.moves++;
        // A trace leaves the holder and the journal only whole, so one that has grown meanwhile stays for the rest.
        const grown = sent.filter(({ id, taken }) => !holder.endMove(id, taken));
        owed.push(...grown);
        this.tally.traces += sent.length - grown.length;
        sent = [];
      }
    } finally {
      for (const { id } of [...sent, ...owed.slice(next).filter(({ taken }) => taken > 0)]) holder.endMove(id, 0);
    }
  }

  /** A peer that routes by another ring would refuse. */
  private checkAgreement(node: string, view: View): void {
    const { topology } = this;
    if (topology.view !== view || topology.members.named(node)?.status?.ring !== view.ring.digest)
      throw new Refusal('unavailable', RING_CHANGED);
  }

  private async send(node: string, parcels: Parcel[], view: View): Promise<void> {
    this.checkAgreement(node, view);
    const bytes = totalLength(parcels.map((parcel) => parcel.bytes));
    const pace = sleepOn(this.engine.clock, bytes / BYTES_PER_MS);
    await Promise.all([this.topology.members.named(node)?.client.send(parcels), pace]);
  }
}

import type { Core } from '../decision/core.js';
import type { HandOver } from './hand-over.js';
import { Ring } from './ring.js';
import type { Topology } from './topology.js';

/** If the nodes have not agreed by then, deciding on what is here is better than holding on. */
const PATIENCE_MS = 30_000;

/**
 * Says whether a trace may be decided here yet. It may if this process has owned it ever since the
 * cluster was last settled. Otherwise some of its spans, or its verdict, may be on their way.
 */
export class Custody {
  /** The digest of the last ring for which everything was handed over. */
  private handedOverFor = '';
  /** The rings since the cluster was last settled, that one first. Empty until it first is. */
  private rings: Ring[] = [];
  /** The rings since the last complete hand-over. At the start, what was recovered may belong to anyone. */
  private unhanded: Ring[];
  private changedAt: number;
  private hasStrays = false;
  private isHandingOver = false;

  constructor(
    private readonly topology: Topology,
    private readonly core: Core,
    private readonly handOver: HandOver,
  ) {
    this.unhanded = [new Ring([topology.name])];
    this.changedAt = core.clock.now();
  }

  /** The digest of the ring, if nothing is left here that belongs elsewhere under it. */
  get settled(): string {
    return this.hasStrays || this.isHandingOver ? '' : this.handedOverFor;
  }

  get isChanging(): boolean {
    return this.rings.length !== 1;
  }

  mayDecide(trace: number): boolean {
    const { topology, core } = this;
    const { ids, waits } = core.buffer;
    if (!this.isChanging && topology.isAlone) return true;
    if (core.buffer.ageMs(trace) > waits.TraceTimeout + PATIENCE_MS) return true;
    if (topology.ownerOf(ids, trace, topology.members.ring) !== undefined) return false;
    return (
      !this.isChanging ||
      (this.rings.length > 0 && this.rings.every((ring) => topology.ownerOf(ids, trace, ring) === undefined))
    );
  }

  noteChange(ring: Ring): void {
    if (this.rings.length > 0) this.rings.push(ring);
    this.unhanded.push(ring);
    this.handedOverFor = '';
    this.changedAt = this.core.clock.now();
  }

  /** For records that were taken here although the ring gives them to another. */
  noteStrays(): void {
    this.hasStrays = true;
  }

  /** Takes the next step toward a settled cluster. `othersAreSettled` speaks for all other nodes and workers. */
  advance(othersAreSettled: boolean): void {
    const { ring } = this.topology.members;
    if (!this.isHandingOver && this.settled !== ring.digest) void this.handOverAll(ring);
    if (this.isChanging && (othersAreSettled || this.core.clock.now() - this.changedAt > PATIENCE_MS))
      this.rings = [ring];
    // Those that must still wait are put back when the loop gets to them.
    this.core.buffer.releaseHeld();
  }

  private async handOverAll(ring: Ring): Promise<void> {
    this.isHandingOver = true;
    this.hasStrays = false;
    const isComplete = await this.handOver.run(ring, this.handedOverFor === ring.digest ? [] : this.unhanded);
    this.isHandingOver = false;
    this.hasStrays ||= !isComplete;
    if (!isComplete || ring !== this.topology.members.ring) return;
    this.handedOverFor = ring.digest;
    this.unhanded = [ring];
  }
}

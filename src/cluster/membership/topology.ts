import type { PeerClient } from '../calls/peer-client.js';
import type { Members } from './members.js';
import type { Peer } from './peer.js';
import { processKey, View } from './view.js';

/** This process's place among the workers of its node. */
export interface Workers {
  readonly index: number;
  /** How many judge. Any beyond these only empty a journal that a larger count left. */
  readonly count: number;
  /** The way to each of the others, by index. */
  readonly siblings: ReadonlyMap<number, PeerClient>;
  /** Whether one beyond the count has finished. */
  hasRetired(index: number): boolean;
}

/** A process that may hold spans, and so has to be heard from. */
export interface Expected {
  readonly key: string;
  readonly node: string;
  readonly instance?: string;
  /** Its silence counts from then at the earliest. */
  readonly since: number;
  /** A released node has no links. It speaks through its status. */
  readonly released?: { readonly isUp: boolean; readonly isSettled: boolean };
}

/** The processes of the cluster, as this one sees them. */
export class Topology {
  view: View;
  /** Whether spans were recovered at the start. Absent nodes may then have the rest of their traces. */
  hasRecovered = false;

  constructor(
    readonly name: string,
    private readonly instance: string,
    readonly members: Members,
    readonly workers: Workers,
    private readonly startedAt: number,
  ) {
    this.view = new View(members.ring, [workers.count], name, workers.index);
  }

  /** The workers of this node that run. */
  get processes(): number[] {
    const { index, count, siblings, hasRetired } = this.workers;
    return [index, ...[...siblings.keys()].filter((other) => other < count || !hasRetired(other))];
  }

  /** Returns whether the view has changed. */
  update(): boolean {
    const { name, members, workers, view } = this;
    const { ring } = members;
    const counts = ring.members.map((node) =>
      node === name ? workers.count : (members.named(node)?.status?.links?.workers ?? 0),
    );
    if (ring === view.ring && counts.every((count, member) => count === view.workerCounts[member])) return false;
    this.view = new View(ring, counts, name, workers.index);
    return true;
  }

  expectedHolders(): Expected[] {
    const { name: node, instance, startedAt: since } = this;
    const siblings = this.processes
      .slice(1)
      .map((worker) => ({ key: processKey(node, worker), node, instance, since }));
    return [...siblings, ...[...this.members.peers].flatMap(([address, peer]) => this.holdersAt(address, peer))];
  }

  private holdersAt(address: string, peer: Peer): Expected[] {
    const { status, isUp, isListed, isRefusing, isFounding, upSince, askedAt } = peer;
    if (!status) {
      // One that is listed later has to wait for this node. One that refuses connections matters only if it was running.
      const isMissed =
        this.hasRecovered || [...this.members.peers.values()].some((other) => other.status?.links?.isWaiting);
      const isAwaited = isFounding && (!isRefusing || isMissed);
      return isListed
        ? [{ key: address, node: address, since: isAwaited ? this.startedAt : Number.NEGATIVE_INFINITY }]
        : [];
    }
    const { name: node, instance, links, settled, isLeaving } = status;
    if (!isUp && (isLeaving || !isListed)) return [];
    if (links)
      return links.processes.map((worker) => ({ key: processKey(node, worker), node, instance, since: upSince }));
    const isSettled = settled === this.members.ring.digest && askedAt >= this.members.changedAt;
    return [{ key: processKey(node, 0), node, instance, since: upSince, released: { isUp, isSettled } }];
  }
}

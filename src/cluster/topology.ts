import type { Link } from './link.js';
import type { Members } from './members.js';
import { positionOf, Ring } from './ring.js';

/** This process's place among the workers of its node. */
export interface Workers {
  readonly index: number;
  /** How many own traces. Any beyond these only empty a journal that a larger count left. */
  readonly count: number;
  /** The links to all the others, by index. */
  readonly siblings: ReadonlyMap<number, Link>;
}

/** Another node by its name, another worker by its index, or undefined for this process. */
export type Owner = string | number | undefined;

/** Who owns a trace: first which node, then which of its workers. */
export class Topology {
  private readonly workerRing: Ring;

  constructor(
    readonly name: string,
    readonly members: Members,
    readonly workers: Workers,
  ) {
    this.workerRing = new Ring(Array.from({ length: workers.count }, (_, index) => String(index)));
  }

  get isAlone(): boolean {
    const { members } = this.members.ring;
    return members.length === 1 && members[0] === this.name && this.workers.count === 1 && this.workers.index === 0;
  }

  /** Without a ring, the trace stays on this node. */
  ownerOf(id: Int32Array, at: number, ring: Ring | undefined): Owner {
    const position = positionOf(id, at);
    const node = ring?.ownerAt(position) ?? this.name;
    if (node !== this.name) return node;
    const worker = this.workers.count === 1 ? 0 : Number(this.workerRing.ownerAt(position));
    return worker === this.workers.index ? undefined : worker;
  }

  linkTo(owner: string | number): Link | undefined {
    return typeof owner === 'number' ? this.workers.siblings.get(owner) : this.members.named(owner)?.link;
  }
}

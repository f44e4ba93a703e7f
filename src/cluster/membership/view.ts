import { digestOfText, positionOf, Ring } from './ring.js';

export interface Process {
  readonly key: string;
  readonly node: string;
  readonly worker: number;
  /** A node of a release without links. It decides only on spans, so those must be sent to it. */
  readonly isReleased: boolean;
}

export const processKey = (node: string, worker: number) => `${node}#${worker}`;

/** Who judges which trace: first which node, then which of its workers. */
export class View {
  readonly judges: Process[] = [];
  /** Equal in processes that see the same judges. */
  readonly digest: string;
  /** This process's place among the judges, or -1. */
  readonly own: number;
  /** Whether this node is in the ring. */
  readonly hasShare: boolean;
  /** Whether some spans cannot stay on this node. */
  readonly movesSpans: boolean;
  private readonly firstJudges: number[] = [];
  private readonly workerRings: (Ring | undefined)[];

  /** `workerCounts` has one for each member of the ring, and 0 for a released node. */
  constructor(
    readonly ring: Ring,
    readonly workerCounts: readonly number[],
    node: string,
    worker: number,
  ) {
    for (const [member, name] of ring.members.entries()) {
      const isReleased = workerCounts[member] === 0;
      this.firstJudges.push(this.judges.length);
      for (let index = 0; index < Math.max(1, workerCounts[member]); index++)
        this.judges.push({ key: processKey(name, index), node: name, worker: index, isReleased });
    }
    this.workerRings = workerCounts.map((count) =>
      count > 1 ? new Ring(Array.from({ length: count }, (_, index) => String(index))) : undefined,
    );
    this.digest = digestOfText(`${ring.digest} ${workerCounts}`);
    this.own = this.judges.findIndex(({ key }) => key === processKey(node, worker));
    this.hasShare = ring.members.includes(node);
    this.movesSpans = !this.hasShare || workerCounts.includes(0);
  }

  /** A place in `judges`. */
  judgeOf(id: Int32Array, at: number): number {
    if (this.judges.length === 1) return 0;
    const position = positionOf(id, at);
    const member = this.ring.memberAt(position);
    return this.firstJudges[member] + (this.workerRings[member]?.memberAt(position) ?? 0);
  }

  /** The node to which a trace's spans must move under `ring`, which may lack some members. Undefined if they can stay. */
  destinationOf(id: Int32Array, at: number, ring: Ring): string | undefined {
    const node = ring.ownerAt(positionOf(id, at));
    return !this.hasShare || this.isReleased(node) ? node : undefined;
  }

  isReleased(node: string | undefined): boolean {
    return node !== undefined && this.workerCounts[this.ring.members.indexOf(node)] === 0;
  }
}

import xxhash from 'xxhash-wasm';

const { h32, h32Raw, h64Raw, h64ToString } = await xxhash();
const idBytes = new Uint8Array(16);
const idView = new DataView(idBytes.buffer);

/** Where a trace falls. Every node computes the same. */
export function positionOf(id: Int32Array, at: number): number {
  for (let word = 0; word < 4; word++) idView.setInt32(word * 4, id[at + word]);
  return h32Raw(idBytes);
}

export const digestOfText = (text: string) => h64ToString(text);

export function fingerprintOf(bytes: Uint8Array, context: string): bigint {
  return h64Raw(bytes, BigInt(h32(context)));
}

/**
 * Consistent hashing by rendezvous: each member scores each trace, and the highest score owns it. Shares
 * are even at any size without a table of points, and a change moves only the traces of the member that
 * came or went.
 */
export class Ring {
  readonly members: readonly string[];
  /** Equal on nodes that see the same members. */
  readonly digest: string;
  private readonly seeds: Int32Array;

  constructor(members: Iterable<string>) {
    this.members = [...new Set(members)].sort();
    this.digest = digestOfText(this.members.join());
    this.seeds = Int32Array.from(this.members, (member) => h32(member));
  }

  /** Undefined if the ring is empty. */
  ownerAt(position: number): string | undefined {
    return this.members[this.memberAt(position)];
  }

  /** The owner's place in `members`. */
  memberAt(position: number): number {
    const { seeds } = this;
    let owner = 0;
    let best = Number.NEGATIVE_INFINITY;
    for (let member = 0; member < seeds.length; member++) {
      let score = Math.imul(position ^ seeds[member], 0x85ebca6b);
      score = Math.imul(score ^ (score >>> 15), 0xc2b2ae35);
      score = Math.imul(score ^ (score >>> 13), 0x27d4eb2f);
      if (score > best) {
        best = score;
        owner = member;
      }
    }
    return owner;
  }

  without(members: readonly string[]): Ring {
    return members.some((member) => this.members.includes(member))
      ? new Ring(this.members.filter((member) => !members.includes(member)))
      : this;
  }
}

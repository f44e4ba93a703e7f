import xxhash from 'xxhash-wasm';

const { h32, h64Raw, h64ToString } = await xxhash();

const [PRIME_1, PRIME_2, PRIME_3] = [0x9e3779b1 | 0, 0x85ebca77 | 0, 0xc2b2ae3d | 0];
const rotated = (word: number, bits: number) => (word << bits) | (word >>> (32 - bits));

function lane(seed: number, word: number): number {
  const swapped = (rotated(word, 8) & 0x00ff00ff) | (rotated(word, 24) & 0xff00ff00);
  return Math.imul(rotated((seed + Math.imul(swapped, PRIME_2)) | 0, 13), PRIME_1);
}

/** Where a trace falls: the XXH32 of its id. For 16 bytes, the call into the library would cost more than the hash. */
export function positionOf(id: Int32Array, at: number): number {
  const first = rotated(lane(PRIME_1 + PRIME_2, id[at]), 1) + rotated(lane(PRIME_2, id[at + 1]), 7);
  let hash = (first + rotated(lane(0, id[at + 2]), 12) + rotated(lane(-PRIME_1, id[at + 3]), 18) + 16) | 0;
  hash = Math.imul(hash ^ (hash >>> 15), PRIME_2);
  hash = Math.imul(hash ^ (hash >>> 13), PRIME_3);
  return hash ^ (hash >>> 16);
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

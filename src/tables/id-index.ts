import { randomInt } from 'node:crypto';
import { NONE } from './rows.js';

/** Secret, so that no sender can choose ids that collide. */
const SEED = randomInt(2 ** 31);

/** Mixes all 128 bits: ids may share a time prefix, or be padded with zeros. */
export function hashId(id: Int32Array, at: number): number {
  let hash = SEED;
  for (let word = 0; word < 4; word++) {
    hash = Math.imul(hash ^ id[at + word], 0x85ebca6b);
    hash = Math.imul(hash ^ (hash >>> 15), 0xc2b2ae35);
    hash ^= hash >>> 13;
  }
  return hash;
}

export function sameId(a: Int32Array, aAt: number, b: Int32Array, bAt: number): boolean {
  return a[aAt + 3] === b[bAt + 3] && a[aAt + 2] === b[bAt + 2] && a[aAt + 1] === b[bAt + 1] && a[aAt] === b[bAt];
}

export function copyId(from: Int32Array, fromAt: number, to: Int32Array, toAt: number): void {
  for (let word = 0; word < 4; word++) to[toAt + word] = from[fromAt + word];
}

/**
 * Finds a row by the trace id in its first four columns. Open addressing; a slot holds the hash beside
 * the row, so a miss touches one cache line and never the rows.
 */
export class IdIndex {
  /** Pairs of hash and row + 1; 0 is empty. */
  private slots = new Int32Array(2 * 1024);
  private count = 0;

  constructor(private readonly table: { readonly data: Int32Array }) {}

  get bytes(): number {
    return this.slots.byteLength;
  }

  find(id: Int32Array, at: number, hash: number): number {
    const { slots } = this;
    const mask = slots.length - 2;
    for (let slot = (hash << 1) & mask; slots[slot + 1] !== 0; slot = (slot + 2) & mask) {
      if (slots[slot] === hash && sameId(id, at, this.table.data, slots[slot + 1] - 1)) return slots[slot + 1] - 1;
    }
    return NONE;
  }

  add(row: number, hash: number): void {
    if (++this.count * 3 > this.slots.length) this.grow();
    this.place(hash, row + 1);
  }

  /** Does nothing if the row is not in the index. */
  remove(row: number, hash: number): void {
    const { slots } = this;
    const mask = slots.length - 2;
    let hole = (hash << 1) & mask;
    for (; slots[hole + 1] !== row + 1; hole = (hole + 2) & mask) if (slots[hole + 1] === 0) return;
    // Later entries move up into the hole, so that no tombstones pile up.
    for (let slot = (hole + 2) & mask; slots[slot + 1] !== 0; slot = (slot + 2) & mask) {
      const home = (slots[slot] << 1) & mask;
      if (((slot - home) & mask) < ((slot - hole) & mask)) continue;
      slots[hole] = slots[slot];
      slots[hole + 1] = slots[slot + 1];
      hole = slot;
    }
    slots[hole + 1] = 0;
    this.count--;
  }

  private place(hash: number, entry: number): void {
    const { slots } = this;
    const mask = slots.length - 2;
    let slot = (hash << 1) & mask;
    while (slots[slot + 1] !== 0) slot = (slot + 2) & mask;
    slots[slot] = hash;
    slots[slot + 1] = entry;
  }

  private grow(): void {
    const old = this.slots;
    this.slots = new Int32Array(old.length * 2);
    for (let slot = 0; slot < old.length; slot += 2) if (old[slot + 1] !== 0) this.place(old[slot], old[slot + 1]);
  }
}

import { grown } from '../base/numbers.js';
import { copyId, hashId, IdIndex } from './id-index.js';
import { NONE } from './rows.js';

/** What a retained detail costs on the heap, roughly. */
const DETAIL_BYTES = 200;

/**
 * The last `capacity` trace ids, exactly: a filter's false positive would drop a trace unseen. The last
 * `detailCapacity` of them also keep a detail.
 */
export class RecentIds<Detail> {
  data = new Int32Array(4 * 1024);
  private readonly index = new IdIndex(this);
  private readonly details: (Detail | undefined)[] = [];
  /** How many ids have ever been added. */
  private added = 0;

  constructor(
    readonly capacity: number,
    private readonly detailCapacity: number,
  ) {}

  get size(): number {
    return Math.min(this.added, this.capacity);
  }

  get bytes(): number {
    return this.size * 16 + this.index.bytes + this.details.length * DETAIL_BYTES;
  }

  /** How many ids were added after this one, or `NONE`. */
  ageOf(id: Int32Array, at: number, hash: number): number {
    const row = this.index.find(id, at, hash);
    return row === NONE ? NONE : (this.added - 1 - row / 4) % this.capacity;
  }

  detailAt(age: number): Detail | undefined {
    return age < this.detailCapacity ? this.details[(this.added - 1 - age) % this.detailCapacity] : undefined;
  }

  /** The id must not be present. */
  add(id: Int32Array, at: number, hash: number, detail: Detail | undefined): void {
    const row = (this.added % this.capacity) * 4;
    if (this.added >= this.capacity) this.index.remove(row, hashId(this.data, row));
    else if (row === this.data.length) this.data = grown(this.data, Math.min(row * 2, this.capacity * 4));
    copyId(id, at, this.data, row);
    this.index.add(row, hash);
    this.details[this.added++ % this.detailCapacity] = detail;
  }

  remove(id: Int32Array, at: number, hash: number): void {
    const row = this.index.find(id, at, hash);
    if (row !== NONE) this.index.remove(row, hash);
  }

  /** Visits the last `most` ids, oldest first. */
  forEach(most: number, visit: (id: Int32Array, at: number, detail: Detail | undefined) => void): void {
    for (let age = Math.min(most, this.size) - 1; age >= 0; age--) {
      const row = ((this.added - 1 - age) % this.capacity) * 4;
      if (this.index.find(this.data, row, hashId(this.data, row)) === row) visit(this.data, row, this.detailAt(age));
    }
  }
}

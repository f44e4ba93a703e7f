import { grown } from '../base/numbers.js';

export const NONE = -1;

/**
 * Fixed-width rows of integers in one array: a million of them cost the garbage collector nothing. A
 * row goes by its offset in `data`. The array is replaced when it grows, so read `data` after `take`.
 */
export class Rows {
  data: Int32Array;
  used = 0;
  private top = 0;
  private firstFree = NONE;

  /** Free rows are chained through the column `link`. */
  constructor(
    readonly width: number,
    private readonly link: number,
  ) {
    this.data = new Int32Array(1024 * width);
  }

  get usedBytes(): number {
    return this.used * this.width * 4;
  }

  take(): number {
    this.used++;
    const row = this.firstFree;
    if (row !== NONE) {
      this.firstFree = this.data[row + this.link];
      return row;
    }
    if (this.top === this.data.length) this.data = grown(this.data);
    this.top += this.width;
    return this.top - this.width;
  }

  /** Frees `count` rows that are already chained from `first` to `last`. */
  free(first: number, last = first, count = 1): void {
    this.data[last + this.link] = this.firstFree;
    this.firstFree = first;
    this.used -= count;
  }
}

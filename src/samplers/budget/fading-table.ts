const WAYS = 4;
const [HASH, SEEN_AT, FIRST_COLUMN] = [0, 1, 2];

/**
 * Rows of counts that fade with time, by hash, in a fixed space. A newcomer takes the place of the
 * least counted of four rows, so a flood of unique hashes mostly displaces itself.
 */
export class FadingTable {
  /** A row's columns lie at the offset that `find` or `claim` gave. The first is its count. */
  readonly cells: Float64Array;
  private readonly width: number;

  /** `rows` is a power of two. */
  constructor(
    private readonly rows: number,
    private readonly columns: number,
    private readonly memoryMs: number,
  ) {
    this.width = FIRST_COLUMN + columns;
    // After the last row comes one that stays empty, for what is not found.
    this.cells = new Float64Array((rows + 1) * this.width);
  }

  /** The row of this hash, faded up to `now`, else a row of zeros that must not be written to. */
  find(hash: number, now: number): number {
    const { cells, width } = this;
    for (let way = 0, at = this.setOf(hash); way < WAYS; way++, at += width) {
      if (cells[at + HASH] === hash && cells[at + FIRST_COLUMN] > 0) return this.fade(at, now);
    }
    return this.rows * width + FIRST_COLUMN;
  }

  /** A row that can be written to, given the one that `find` gave. */
  claim(found: number, hash: number, now: number): number {
    const { cells, width } = this;
    if (found < this.rows * width) return found;
    let weakest = this.fade(this.setOf(hash), now);
    for (let way = 1, at = this.setOf(hash) + width; way < WAYS; way++, at += width) {
      if (cells[this.fade(at, now)] < cells[weakest]) weakest = at + FIRST_COLUMN;
    }
    cells.fill(0, weakest, weakest + this.columns);
    cells[weakest - FIRST_COLUMN + HASH] = hash;
    return weakest;
  }

  private setOf(hash: number): number {
    return (hash & (this.rows - WAYS)) * this.width;
  }

  private fade(at: number, now: number): number {
    const { cells } = this;
    const ageMs = now - cells[at + SEEN_AT];
    if (ageMs > this.memoryMs / 100) {
      const factor = Math.exp(-ageMs / this.memoryMs);
      for (let cell = at + FIRST_COLUMN; cell < at + this.width; cell++) cells[cell] *= factor;
      cells[at + SEEN_AT] = now;
    }
    return at + FIRST_COLUMN;
  }
}

const WAYS = 4;
const [HASH, SEEN_AT, FIRST_COLUMN] = [0, 1, 2];
/** A row is faded in steps of at least this share of the memory. */
const LEAST_FADE = 0.01;

/**
 * Rows of counts that fade with time, by hash, in a fixed space. A newcomer takes the place of the least counted of four
 * rows, so a flood of unique hashes mostly displaces itself. Times are whole numbers modulo 2^32.
 */
export class FadingTable {
  /** A row's columns lie at the offset that `find` or `claim` gave. The first is its count. */
  readonly cells: Float32Array;
  private readonly words: Int32Array;
  private readonly width: number;

  /** `rows` is a power of two. A count falls to 1/e in the time `memory`. */
  constructor(
    private readonly rows: number,
    private readonly columns: number,
    private readonly memory: number,
  ) {
    this.width = FIRST_COLUMN + columns;
    // After the last row comes one that stays empty, for what is not found.
    this.cells = new Float32Array((rows + 1) * this.width);
    this.words = new Int32Array(this.cells.buffer);
  }

  /** The row of this hash, faded up to `now`, else a row of zeros that must not be written to. */
  find(hash: number, now: number): number {
    const { cells, words, width } = this;
    for (let way = 0, at = this.setOf(hash); way < WAYS; way++, at += width) {
      if (words[at + HASH] === (hash | 0) && cells[at + FIRST_COLUMN] > 0) return this.fade(at, now);
    }
    return this.rows * width + FIRST_COLUMN;
  }

  /** A row that can be written to, given the one that `find` gave. */
  claim(found: number, hash: number, now: number): number {
    const { cells, words, width } = this;
    if (found < this.rows * width) return found;
    let weakest = this.fade(this.setOf(hash), now);
    for (let way = 1, at = this.setOf(hash) + width; way < WAYS; way++, at += width) {
      if (cells[this.fade(at, now)] < cells[weakest]) weakest = at + FIRST_COLUMN;
    }
    for (let column = 0; column < this.columns; column++) cells[weakest + column] = 0;
    words[weakest - FIRST_COLUMN + HASH] = hash;
    words[weakest - FIRST_COLUMN + SEEN_AT] = now;
    return weakest;
  }

  /** The rows that are in use, as text. */
  save(): string {
    const { cells, words, width } = this;
    const used: Uint8Array[] = [];
    for (let at = 0; at < this.rows * width; at += width)
      if (cells[at + FIRST_COLUMN] > 0) used.push(new Uint8Array(words.buffer, 4 * at, 4 * width));
    return Buffer.concat(used).toString('base64');
  }

  restore(text: string): void {
    const { words, width } = this;
    const saved = new Int32Array(new Uint8Array(Buffer.from(text, 'base64')).buffer);
    for (let at = 0, previous = -1, way = 0; at + width <= saved.length; at += width) {
      const set = this.setOf(saved[at + HASH]);
      way = set === previous ? (way + 1) % WAYS : 0;
      previous = set;
      words.set(saved.subarray(at, at + width), set + way * width);
    }
  }

  private setOf(hash: number): number {
    return (hash & (this.rows - WAYS)) * this.width;
  }

  private fade(at: number, now: number): number {
    const { cells, words } = this;
    const age = (now - words[at + SEEN_AT]) | 0;
    // A time in the future is one so old that it has wrapped around.
    if (Math.abs(age) > LEAST_FADE * this.memory && cells[at + FIRST_COLUMN] > 0) {
      const factor = Math.exp(-Math.abs(age) / this.memory);
      for (let cell = at + FIRST_COLUMN; cell < at + this.width; cell++) cells[cell] *= factor;
      words[at + SEEN_AT] = now;
    }
    return at + FIRST_COLUMN;
  }
}

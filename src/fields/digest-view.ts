import { grown } from '../base/numbers.js';
import type { Cursor } from '../base/varints.js';
import type { Value } from '../formats/fields.js';
import { traceIdText } from '../formats/otlp/generated-fields.js';
import { idBytes } from '../formats/trace-id.js';
import { countsOf, type ItemCounts } from '../formats/trace-reader.js';
import { fieldsFromTexts } from './all-fields-text.js';
import { type Columns, ID_TEXT } from './columns.js';
import { readValue } from './dictionary.js';
import { FIRST_COLUMN_BIT, IS_ROOT, REPEATS, START } from './digest.js';
import { type Column, type TraceView, totalOf } from './trace-view.js';

const RETAINED_VALUES = 65_536;

/** A trace, from the digests of all its holders. */
export class DigestView implements TraceView {
  readonly idWords = new Int32Array(4);
  size = 0;
  root = -1;
  records = 0;
  bytes = 0;
  /** Items beyond this many are left out. */
  maxItems = Number.POSITIVE_INFINITY;
  /** A row of values for each run of items that are alike, and for each item where its row starts. */
  private values: (Value | undefined)[] = [];
  private used = 0;
  private rowOf = new Int32Array(1024);
  private readonly classes = new Int32Array(START);
  private readonly changed: number[] = [];

  constructor(private readonly columns: Columns) {}

  get id(): string {
    return String(this.value(0, ID_TEXT) ?? traceIdText(Buffer.concat([Buffer.alloc(1), idBytes(this.idWords)]), 1));
  }

  get isHexId(): boolean {
    return this.value(0, ID_TEXT) === undefined;
  }

  get lead(): number {
    return Math.max(0, this.root);
  }

  get counts(): ItemCounts {
    return countsOf(this.classes);
  }

  reset(id: Int32Array, at: number): this {
    for (let word = 0; word < 4; word++) this.idWords[word] = id[at + word];
    if (this.used > RETAINED_VALUES) this.values = [];
    this.size = this.records = this.bytes = this.used = 0;
    this.classes[0] = this.classes[1] = this.classes[2] = 0;
    this.root = -1;
    return this;
  }

  /** Takes one holder's digests, each behind its `START`. Throws if they are malformed. */
  add(digests: Cursor, dictionaries: readonly (readonly Value[] | undefined)[]): void {
    const { values, changed } = this;
    const width = this.columns.list.length;
    let previous = -1;
    while (digests.hasMore && this.size < this.maxItems) {
      const flags = digests.byte();
      if ((flags & START) === START) {
        previous = -1;
        continue;
      }
      const row = this.used;
      for (let id = 0; id < width; id++) values[row + id] = previous < 0 ? undefined : values[previous + id];
      const changes = this.readHeader(digests, flags);
      for (let index = 0; index < changes; index++)
        values[row + changed[index]] = readValue(digests, dictionaries[changed[index]]);
      this.addItems(row, flags, Math.min(flags & REPEATS ? 1 + digests.number() : 1, this.maxItems - this.size));
      this.used += width;
      previous = row;
    }
  }

  value(position: number, column: Column): Value | undefined {
    const value = this.values[this.rowOf[position] + column.id];
    return value === undefined ? totalOf(this, position, column) : value;
  }

  allFields(position: number): ReadonlyMap<string, Value> {
    return fieldsFromTexts(...(this.columns.allFields ?? []).map((column) => this.value(position, column)));
  }

  /** Fills `changed`, and returns how many it has. */
  private readHeader(digests: Cursor, first: number): number {
    let changes = 0;
    for (let byte = first & ~((1 << FIRST_COLUMN_BIT) - 1), firstBit = 0; ; byte = digests.byte(), firstBit += 7) {
      for (let bits = byte & 0x7f; bits !== 0; bits &= bits - 1) {
        const id = firstBit + 31 - Math.clz32(bits & -bits) - FIRST_COLUMN_BIT;
        if (id >= this.columns.list.length) throw new Error('a digest has a column that was not asked for');
        this.changed[changes++] = id;
      }
      if (byte < 0x80) return changes;
    }
  }

  private addItems(row: number, flags: number, count: number): void {
    const end = this.size + count;
    if (end > this.rowOf.length) this.rowOf = grown(this.rowOf, 2 * end);
    for (let position = this.size; position < end; position++) this.rowOf[position] = row;
    this.classes[flags & START] += count;
    if (flags & IS_ROOT) this.root = end - 1;
    this.size = end;
  }
}

import { CompactWriter } from '../base/varints.js';
import type { FieldSet, Value } from '../formats/fields.js';
import { ROOT } from '../formats/record.js';
import type { TraceReader } from '../formats/trace-reader.js';
import { type Projection, readerOf } from './columns.js';
import { Dictionary } from './dictionary.js';
import type { ColumnReader, Scope } from './trace-view.js';

// A digest is a run of items. Each is a header, the values that differ from the item before it, and, if the header says
// so, how many more items are just like it. The header is a set of bits, seven to a byte: these, then one for each column.

/** Two bits: an `ItemClass`, or this, which starts a digest and makes every value absent. */
export const START = 3;
export const IS_ROOT = 4;
export const REPEATS = 8;
export const FIRST_COLUMN_BIT = 4;

/** Writes digests of one projection for one link. */
export class DigestWriter {
  private readonly out = new CompactWriter();
  private readonly columns: { read: ColumnReader; scope: Scope; dictionary: Dictionary }[];
  private readonly all: number[];
  private readonly ofEveryItem: number[];
  private readonly last: (Value | undefined)[];
  private readonly changed: Int32Array;

  /** `define` is told each new entry of a column's dictionary. */
  constructor(projection: Projection, fields: FieldSet, define: (column: number, value: Value) => void) {
    this.columns = projection.map(([spec, scope], id) => ({
      read: readerOf(spec, fields),
      scope,
      dictionary: new Dictionary((value) => define(id, value)),
    }));
    this.all = [...projection.keys()];
    this.ofEveryItem = this.all.filter((id) => projection[id][1] === 'all');
    this.last = projection.map(() => undefined);
    this.changed = new Int32Array(projection.length);
  }

  /** The digest of what the reader has in hand, without its `START`. It is valid until the next call. */
  write(reader: TraceReader): CompactWriter {
    const { out, columns, last, changed } = this;
    out.reset();
    for (let id = 0; id < last.length; id++) last[id] = undefined;
    let [headerAt, flagsBefore, repeats] = [0, -1, 0];
    for (let position = 0; position < reader.size; position++) {
      const isRoot = (reader.items[position].flags & ROOT) !== 0;
      const flags = reader.classOf(position) | (isRoot ? IS_ROOT : 0);
      const ids = isRoot || position === 0 ? this.all : this.ofEveryItem;
      let changes = 0;
      for (let index = 0; index < ids.length; index++) {
        const id = ids[index];
        const column = columns[id];
        const value = isRoot || column.scope !== 'root' ? column.read(reader, position) : undefined;
        if (value === last[id]) continue;
        last[id] = value;
        changed[changes++] = id;
      }
      if (changes === 0 && flags === flagsBefore) {
        repeats++;
        continue;
      }
      this.endRun(headerAt, repeats);
      [headerAt, flagsBefore, repeats] = [out.length, flags, 0];
      this.writeItem(flags, changes);
    }
    this.endRun(headerAt, repeats);
    return out;
  }

  private writeItem(flags: number, changes: number): void {
    const { out, changed } = this;
    let [byte, firstBit] = [flags, 0];
    for (let index = 0; index < changes; index++) {
      const bit = FIRST_COLUMN_BIT + changed[index];
      for (; bit >= firstBit + 7; firstBit += 7) {
        out.byte(byte | 0x80);
        byte = 0;
      }
      byte |= 1 << (bit - firstBit);
    }
    out.byte(byte);
    for (let index = 0; index < changes; index++)
      this.columns[changed[index]].dictionary.write(this.last[changed[index]], out);
  }

  private endRun(headerAt: number, repeats: number): void {
    if (repeats === 0) return;
    this.out.buffer[headerAt] |= REPEATS;
    this.out.number(repeats);
  }
}

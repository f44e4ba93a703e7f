import { allFields } from '../formats/all-fields.js';
import type { Value } from '../formats/fields.js';
import type { ItemCounts, TraceReader } from '../formats/trace-reader.js';
import { type Column, type TraceView, totalOf } from './trace-view.js';

/** The trace that a reader has in hand. A value is decoded only when it is asked for. */
export class RecordView implements TraceView {
  constructor(readonly reader: TraceReader) {}

  get id(): string {
    return this.reader.id;
  }

  get idWords(): Int32Array {
    return this.reader.idWords;
  }

  get isHexId(): boolean {
    return this.reader.isHexId;
  }

  get size(): number {
    return this.reader.size;
  }

  get root(): number {
    return this.reader.root;
  }

  get lead(): number {
    return this.reader.lead;
  }

  get records(): number {
    return this.reader.records;
  }

  get bytes(): number {
    return this.reader.bytes;
  }

  get counts(): ItemCounts {
    return this.reader.counts;
  }

  value(position: number, column: Column): Value | undefined {
    const value = column.read(this.reader, position);
    return value === undefined ? totalOf(this, position, column) : value;
  }

  allFields(position: number): ReadonlyMap<string, Value> {
    return allFields(this.reader, this.reader.items[position]);
  }
}

import type { Value } from '../formats/fields.js';
import type { ItemCounts, TraceReader } from '../formats/trace-reader.js';

// Rules see a trace as a table, with a row for each item and a column for each thing that they name. The table is read
// straight from the spans' bytes, or from digests that their holders made by reading those same columns.

/** Which items a column is read for. `lead` is the root and the first item. */
export type Scope = 'root' | 'lead' | 'all';

/** Names a column to another process. */
export type ColumnSpec = readonly [kind: 'field' | 'virtual' | 'internal', name: string, type?: string | undefined];

export type ColumnReader = (reader: TraceReader, position: number) => Value | undefined;

export interface Column {
  readonly spec: ColumnSpec;
  /** Its place in its `Columns`. */
  readonly id: number;
  scope: Scope;
  readonly read: ColumnReader;
  /** For a root's field that counts the whole trace, which no one holder knows. */
  readonly total: ((trace: TraceView) => number) | undefined;
}

export interface TraceView {
  readonly id: string;
  readonly idWords: Int32Array;
  /** Whether `id` is just the hex digits of `idWords`. */
  readonly isHexId: boolean;
  /** Spans, span events, links, logs and Honeycomb events: Refinery's descendants. */
  readonly size: number;
  /** The root's position, or -1. */
  readonly root: number;
  /** The root, else the first item. */
  readonly lead: number;
  /** Spans, logs and Honeycomb events, and their size. */
  readonly records: number;
  readonly bytes: number;
  readonly counts: ItemCounts;
  /** Undefined if it is absent. Outside the column's scope, the result means nothing. */
  value(position: number, column: Column): Value | undefined;
  /** Every field of an item. Only for those who have called `Columns.everything`. */
  allFields(position: number): ReadonlyMap<string, Value>;
}

/** What a view gives for a column that it has no value for. */
export function totalOf(trace: TraceView, position: number, { total }: Column): number | undefined {
  return total !== undefined && position === trace.root ? total(trace) : undefined;
}

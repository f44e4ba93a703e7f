import { getOrAdd } from '../base/maps.js';
import { NameTable } from './text.js';

/**
 * A field's value, as rules see it. An integer of a million or more is always a bigint: that keeps it
 * exact, and apart from a float of the same size, which Refinery renders with an exponent.
 */
export type Value = string | number | bigint | boolean | null;

export function integerValue(integer: number): number | bigint {
  return integer < 1e6 && integer > -1e6 ? integer : BigInt(integer);
}

/** A field that something reads, under Honeycomb's name for it. */
export interface Field {
  readonly name: string;
  /** Small and dense, for use as an array index. */
  readonly id: number;
}

/** The fields worth noting while a span's bytes go by. It only grows, so a `Field` outlives a reload. */
export class FieldSet {
  readonly byBytes = new NameTable<Field>();
  private readonly byName = new Map<string, Field>();

  get size(): number {
    return this.byName.size;
  }

  field(name: string): Field {
    return getOrAdd(this.byName, name, () => {
      const field = { name, id: this.byName.size };
      this.byBytes.set(name, field);
      return field;
    });
  }
}

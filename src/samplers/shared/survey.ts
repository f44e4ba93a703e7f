import type { Value } from '../../formats/fields.js';

const SURVEYED = 1000;
const OUT_OF = 100_000;

/** Picks the traces that get a closer look, for advice: the first thousand of every hundred thousand. */
export class Survey {
  private position = -1;

  /** The trace's place in the current survey, or -1 if it is not part of one. */
  next(): number {
    this.position = (this.position + 1) % OUT_OF;
    return this.position < SURVEYED ? this.position : -1;
  }
}

export const VALUE_TYPES = ['string', 'number', 'boolean'] as const;
export type ValueType = (typeof VALUE_TYPES)[number];

export function typeOf(value: Value): ValueType {
  return typeof value === 'string' ? 'string' : typeof value === 'boolean' ? 'boolean' : 'number';
}

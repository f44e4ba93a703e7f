import type { Columns } from '../../fields/columns.js';
import type { Column, TraceView } from '../../fields/trace-view.js';

const MAX_OPERATIONS = 128;
const SLOTS = 4 * MAX_OPERATIONS;

/** What can make a trace unusual: its operations, and for each whether it failed and how long it took at most. */
export class Traits {
  count = 0;
  /** A hash of the set of operations. Order and repeats make no difference. */
  shape = 0;
  /** By operation: the hash of its names, an item that has them, its step of duration or -1, and whether it failed. */
  readonly hashes = new Int32Array(MAX_OPERATIONS);
  readonly positions = new Int32Array(MAX_OPERATIONS);
  readonly steps = new Int8Array(MAX_OPERATIONS);
  readonly failed = new Uint8Array(MAX_OPERATIONS);
  /** Whether something failed that is none of those, such as a log record. */
  hasOtherError = false;
  /** An open hash table of places in those lists. One that is beyond `count`, or has another slot, is stale. */
  private readonly places = new Uint8Array(SLOTS);
  private readonly slots = new Int16Array(MAX_OPERATIONS);
  private readonly error: Column;
  private readonly step: Column;
  private readonly operation: Column;
  private readonly name: Column;

  constructor(columns: Columns) {
    this.error = columns.field('error');
    this.step = columns.internal('durationStep');
    this.operation = columns.internal('operation');
    this.name = columns.internal('operationName');
  }

  read(trace: TraceView): this {
    this.count = this.shape = 0;
    this.hasOtherError = false;
    for (let position = 0; position < trace.size; position++) {
      const error = trace.value(position, this.error);
      const hasFailed = Boolean(error) && error !== 'false';
      const hash = trace.value(position, this.operation);
      const place = typeof hash === 'number' ? this.placeOf(hash, position) : -1;
      if (place < 0) {
        this.hasOtherError ||= hasFailed;
        continue;
      }
      const step = trace.value(position, this.step);
      if (typeof step === 'number' && step > this.steps[place]) this.steps[place] = step;
      if (hasFailed) this.failed[place] = 1;
    }
    return this;
  }

  nameOf(trace: TraceView, place: number): string | undefined {
    return trace.value(this.positions[place], this.name)?.toString();
  }

  /** -1 for a new operation for which there is no room. */
  private placeOf(hash: number, position: number): number {
    const { places, slots } = this;
    let slot = hash & (SLOTS - 1);
    for (; places[slot] < this.count && slots[places[slot]] === slot; slot = (slot + 1) & (SLOTS - 1))
      if (this.hashes[places[slot]] === hash) return places[slot];
    if (this.count === MAX_OPERATIONS) return -1;
    const place = this.count++;
    places[slot] = place;
    slots[place] = slot;
    this.hashes[place] = hash;
    this.positions[place] = position;
    this.steps[place] = -1;
    this.failed[place] = 0;
    this.shape = (this.shape + hash) | 0;
    return place;
  }
}

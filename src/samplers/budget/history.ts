import { hashOfText, mixed } from '../../base/hash.js';
import { DURATION_STEPS } from '../../fields/internal.js';
import { FadingTable } from './fading-table.js';
import { ERROR, NEW_KEY, NEW_SHAPE, SLOW, stratumOf, USUAL } from './plan.js';
import type { Traits } from './traits.js';

/** History has its own time, in which its memory is always this long. */
const MEMORY = 1000;
/** Every row counts traces first. Then a key has its spans, a shape its usual traces, and an operation its failures and durations. */
const [TRACES, SPANS, WITHOUT_ERROR, FAILURES, FIRST_STEP] = [0, 1, 1, 1, 2];

/** Traces that must have been seen before anything can be unusual for a key or an operation. */
const ENOUGH_TRACES = 2.5;
/** A duration or a shape is unusual if under this share of its operation's or its key's traces had it. */
const SLOW_SHARE = 0.03;
const SELDOM_SHARE = 0.05;
/** A duration counts this much toward one that is a step longer, so that a small excess over all others is not rare. */
const NEARNESS = 0.3;
const LEAST_FULLNESS = 0.01;
const NAMED_KEYS = 500;

// A feature's commonness is how many traces have had it of late, less a discount for what it says about a fault.
const ofFailure = (traces: number, fullness: number) =>
  Math.min((1 + traces / fullness) / 2, (1 + traces / fullness) ** 2 / 512);
const ofShape = (traces: number) => (1 + traces) / 512;
/** Chance alone makes an operation with little history slower than ever before, so the share counts as well. */
const ofDuration = (traces: number, share: number) => ((1 + traces) * (share / SLOW_SHARE) ** 0.25) / 64;

/** Where a trace belongs, and which of its operations puts it there: a place in its `Traits`, or -1. */
export interface Placing {
  traceClass: number;
  commonness: number;
  operation: number;
}

export interface SavedHistory {
  readonly time: number;
  readonly tables: readonly string[];
}

/** How often each key, shape, failure and duration has been seen of late. */
export class History {
  private readonly keys = new FadingTable(16_384, 2, MEMORY);
  private readonly shapes = new FadingTable(16_384, 2, MEMORY);
  private readonly operations = new FadingTable(4096, FIRST_STEP + DURATION_STEPS, MEMORY);
  private readonly placing: Placing = { traceClass: USUAL, commonness: 0, operation: -1 };
  private time = 0;
  /** How much of a memory it has had. Counts that only grow with that would make every plan too strict. */
  private fullness = LEAST_FULLNESS;
  /** For reports only: keys that have been busy, oldest first. */
  private readonly names = new Set<string>();
  private learnt = 0;

  /** Lets so many times the length of its memory pass. */
  age(memories: number): void {
    this.time += MEMORY * memories;
    this.fullness = Math.max(LEAST_FULLNESS, 1 - Math.exp(-this.time / MEMORY));
  }

  /** Ranks a trace by its rarest feature, given what came before it. With `learns`, it then becomes history. */
  place(traits: Traits, key: string, spans: number, learns: boolean): Readonly<Placing> {
    const { keys, shapes, placing } = this;
    const now = this.time | 0;
    const keyHash = hashOfText(key);
    const shapeHash = mixed(traits.shape ^ keyHash);
    const [row, shapeRow] = [keys.find(keyHash, now), shapes.find(shapeHash, now)];
    const [withKey, withShape] = [keys.cells[row + TRACES], shapes.cells[shapeRow]];
    const isSeldom = withKey > ENOUGH_TRACES && withShape < SELDOM_SHARE * withKey;
    placing.traceClass = withKey === 0 ? NEW_KEY : USUAL;
    placing.commonness = Number.POSITIVE_INFINITY;
    placing.operation = -1;
    const newest = this.readOperations(traits, now, learns, 1 + 2 * withShape);
    if (traits.hasOtherError)
      this.consider(ERROR, ofFailure(this.otherErrors(keyHash, now, learns), this.fullness), -1);
    if (isSeldom) this.consider(NEW_SHAPE, ofShape(withShape), newest);
    const alike = shapes.cells[shapeRow + (placing.traceClass === USUAL ? WITHOUT_ERROR : TRACES)];
    // A large trace costs more of the budget.
    placing.commonness = spans * Math.min(placing.commonness, 1 + alike / this.fullness);
    if (!learns) return placing;

    // A key that is seen only once must not push out the shapes of the others.
    if (withKey > 0) {
      const ownRow = shapes.claim(shapeRow, shapeHash, now);
      shapes.cells[ownRow + TRACES]++;
      if (placing.traceClass !== ERROR) shapes.cells[ownRow + WITHOUT_ERROR]++;
    }
    const claimed = keys.claim(row, keyHash, now);
    keys.cells[claimed + TRACES]++;
    keys.cells[claimed + SPANS] += spans;
    if (this.learnt++ < NAMED_KEYS || this.learnt % 64 === 0) this.name(key);
    return placing;
  }

  /** Some of the busier keys, with their spans of late and the stratum of a usual trace. */
  busyKeys(): { key: string; spans: number; stratum: number }[] {
    return [...this.names].map((key) => {
      const spans = this.keys.cells[this.keys.find(hashOfText(key), this.time | 0) + SPANS];
      return { key, spans: Math.round(spans), stratum: stratumOf(USUAL, 1 + spans / this.fullness) };
    });
  }

  save(): SavedHistory {
    return { time: this.time, tables: [this.keys, this.shapes, this.operations].map((table) => table.save()) };
  }

  restore({ time, tables }: SavedHistory): void {
    this.time = time;
    this.age(0);
    for (const [index, table] of [this.keys, this.shapes, this.operations].entries()) table.restore(tables[index]);
  }

  /** Considers each operation's failure and duration. Returns the least seen one, if it was seen under `rareBelow` times. */
  private readOperations(traits: Traits, now: number, learns: boolean, rareBelow: number): number {
    const { operations } = this;
    const { cells } = operations;
    let [newest, fewest] = [-1, rareBelow];
    for (let place = 0; place < traits.count; place++) {
      const found = operations.find(traits.hashes[place], now);
      const [seen, step] = [cells[found + TRACES], traits.steps[place]];
      if (seen < fewest) [newest, fewest] = [place, seen];
      if (traits.failed[place]) this.consider(ERROR, ofFailure(cells[found + FAILURES], this.fullness), place);
      if (step > 0 && seen > ENOUGH_TRACES && cells[found + FIRST_STEP + step] < SLOW_SHARE * seen) {
        const asSlow = this.asSlowAs(found, step);
        if (asSlow < SLOW_SHARE * seen) this.consider(SLOW, ofDuration(asSlow, asSlow / seen), place);
      }
      if (!learns) continue;
      const row = operations.claim(found, traits.hashes[place], now);
      cells[row + TRACES]++;
      cells[row + FAILURES] += traits.failed[place];
      if (step >= 0) cells[row + FIRST_STEP + step]++;
    }
    return newest;
  }

  /** In how many traces an operation took at least, or nearly, so long. */
  private asSlowAs(row: number, step: number): number {
    const { cells } = this.operations;
    let traces = 0;
    for (let other = 0; other < DURATION_STEPS; other++)
      traces = (other <= step ? NEARNESS * traces : traces) + cells[row + FIRST_STEP + other];
    return traces;
  }

  /** Failures outside any operation count as one operation for each key. */
  private otherErrors(keyHash: number, now: number, learns: boolean): number {
    const { operations } = this;
    const hash = mixed(~keyHash);
    const row = operations.find(hash, now);
    const count = operations.cells[row];
    if (learns) operations.cells[operations.claim(row, hash, now)]++;
    return count;
  }

  private consider(traceClass: number, commonness: number, operation: number): void {
    const { placing } = this;
    if (commonness >= placing.commonness) return;
    placing.commonness = commonness;
    placing.traceClass = traceClass;
    placing.operation = operation;
  }

  private name(key: string): void {
    this.names.delete(key);
    this.names.add(key);
    if (this.names.size > NAMED_KEYS) this.names.delete(this.names.values().next().value as string);
  }
}

import { hashOfText, mixed } from '../../base/hash.js';
import type { Columns } from '../../fields/columns.js';
import type { TraceView } from '../../fields/trace-view.js';
import { FadingTable } from './fading-table.js';
import { ERROR, NEW_KEY, NEW_SHAPE, SLOW, stratumOf, USUAL } from './plan.js';
import { Traits } from './traits.js';

const ROWS = 16_384;
const MEMORY_MS = 60_000;
/** A key's columns. The last three give the mean and variance of its log durations. */
const [TRACES, SPANS, ERRORS, TIMED, LOG_SUM, LOG_SQUARES] = [0, 1, 2, 3, 4, 5];
const COLUMNS = 6;

/** In standard deviations: about one usual trace in 2,000 is slower. */
const SLOW_SCORE = 3.3;
const CERTAINLY_SLOW_SCORE = 6;
/** A key with little history borrows this many samples' worth of the spread of the others. */
const BORROWED_SAMPLES = 4;
/** A very steady key does not make an event of a few percent. */
const LEAST_VARIANCE = 0.01;
/** A shape is seldom seen if under one in this many of its key's traces had it. */
const SELDOM = 100;
/** Traces of a key that must have been seen before anything can be unusual for it. */
const ENOUGH_TRACES = 2.5;
const NAMED_KEYS = 500;

/** What each key's traces have been like in the last minute or so. */
export class History {
  private readonly keys = new FadingTable(ROWS, COLUMNS, MEMORY_MS);
  private readonly shapes = new FadingTable(ROWS, 1, MEMORY_MS);
  private readonly traits: Traits;
  private typicalVariance = 0.5;
  /** For reports only: keys that have been busy, oldest first. */
  private readonly names = new Set<string>();
  private learnt = 0;

  constructor(columns: Columns) {
    this.traits = new Traits(columns);
  }

  /** The stratum of a trace, by what came before it. With `learns`, the trace then becomes history. */
  place(trace: TraceView, key: string, now: number, learns: boolean): number {
    const { keys, shapes, traits } = this;
    const keyHash = hashOfText(key);
    const shapeHash = mixed(traits.shape(trace) ^ keyHash);
    const [row, shapeRow] = [keys.find(keyHash, now), shapes.find(shapeHash, now)];
    const hasError = traits.hasError(trace);
    const logMs = traits.logDuration(trace);
    const score = logMs === undefined ? 0 : this.scoreOf(row, logMs, learns);
    const stratum = this.stratumFor(row, hasError, score, shapes.cells[shapeRow], trace.records);
    if (!learns) return stratum;

    // A key that is seen only once must not push out the shapes of the others.
    if (keys.cells[row + TRACES] > 0) shapes.cells[shapes.claim(shapeRow, shapeHash, now)]++;
    this.learn(keys.claim(row, keyHash, now), trace.records, hasError, logMs, score);
    if (this.learnt++ < NAMED_KEYS || this.learnt % 16 === 0) this.name(key);
    return stratum;
  }

  /** Some of the busier keys, with their spans of late and the stratum of a usual trace. */
  busyKeys(now: number): { key: string; spans: number; stratum: number }[] {
    return [...this.names].map((key) => {
      const spans = this.keys.cells[this.keys.find(hashOfText(key), now) + SPANS];
      return { key, spans: Math.round(spans), stratum: stratumOf(USUAL, 1 + spans) };
    });
  }

  private stratumFor(row: number, hasError: boolean, score: number, shapeCount: number, spans: number): number {
    const { cells } = this.keys;
    const traces = cells[row + TRACES];
    if (hasError) return stratumOf(ERROR, 1 + cells[row + ERRORS]);
    if (score > SLOW_SCORE) return stratumOf(SLOW, 4 ** Math.max(0, CERTAINLY_SLOW_SCORE - score));
    if (traces > ENOUGH_TRACES && shapeCount * SELDOM < traces) return stratumOf(NEW_SHAPE, (1 + shapeCount) ** 2);
    return traces === 0 ? stratumOf(NEW_KEY, 1) : stratumOf(USUAL, spans + cells[row + SPANS]);
  }

  /** How many standard deviations a duration is above its key's mean. */
  private scoreOf(row: number, logMs: number, learns: boolean): number {
    const { cells } = this.keys;
    const count = cells[row + TIMED];
    if (count < ENOUGH_TRACES) return 0;
    const mean = cells[row + LOG_SUM] / count;
    const squares = Math.max(0, cells[row + LOG_SQUARES] - count * mean * mean);
    const variance = (squares + BORROWED_SAMPLES * this.typicalVariance) / (count - 1 + BORROWED_SAMPLES);
    if (learns) this.typicalVariance += (variance - this.typicalVariance) / 1000;
    return (logMs - mean) / Math.sqrt(Math.max(LEAST_VARIANCE, variance) * (1 + 1 / count));
  }

  private learn(row: number, spans: number, hasError: boolean, logMs: number | undefined, score: number): void {
    const { cells } = this.keys;
    cells[row + TRACES]++;
    cells[row + SPANS] += spans;
    if (hasError) cells[row + ERRORS]++;
    if (logMs === undefined) return;
    // An outlier counts only as far as the edge of the tail, or it would hide the next one.
    const mean = score > SLOW_SCORE ? cells[row + LOG_SUM] / cells[row + TIMED] : logMs;
    const bounded = score > SLOW_SCORE ? mean + ((logMs - mean) * SLOW_SCORE) / score : logMs;
    cells[row + TIMED]++;
    cells[row + LOG_SUM] += bounded;
    cells[row + LOG_SQUARES] += bounded * bounded;
  }

  private name(key: string): void {
    this.names.delete(key);
    this.names.add(key);
    if (this.names.size > NAMED_KEYS) this.names.delete(this.names.values().next().value as string);
  }
}

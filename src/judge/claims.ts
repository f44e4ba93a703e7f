import { CompactWriter, Cursor } from '../base/varints.js';
import { START } from '../fields/digest.js';
import type { DigestView } from '../fields/digest-view.js';
import type { TraceView } from '../fields/trace-view.js';
import type { Value } from '../formats/fields.js';
import { ByteChains } from '../tables/byte-chains.js';
import { NONE, Rows } from '../tables/rows.js';
import type { Verdict } from './verdicts.js';

/** A holder, as its judge sees it. `handle` is the holder's own name for a trace. */
export interface Claimant {
  /** The entries that its digests refer to, by column. */
  readonly dictionaries: readonly (readonly Value[] | undefined)[];
  /** Whether it stamps dropped traces too, and so needs their verdicts whole. */
  readonly wantsReasons: boolean;
  /** Whether its own stress relief is active, which then applies to the traces that it brings. */
  readonly isStressed?: boolean;
  /** A holder in the same process may show its records instead of writing digests. */
  show?(handle: number): TraceView;
  deliver(handle: number, verdict: Verdict, isLate: boolean): void;
  /** For a trace on which the rules throw or crash. */
  fail(handle: number, reason: string): void;
}

/** How much of a trace an announcement adds. */
export interface Amounts {
  readonly records: number;
  readonly size: number;
  readonly bytes: number;
  /** Negative if it has no root. */
  readonly root: number;
}

export interface Bytes {
  readonly bytes: Uint8Array;
  readonly start: number;
  readonly end: number;
}

/** Columns of a claim's row. */
export const NEXT_CLAIM = 0;
export const TRACE = 1;
export const HANDLE = 2;
export const RECORDS = 3;
export const ITEMS = 4;
export const BYTES = 5;
const DIGESTS = 6;
const WIDTH = 9;
const START_BYTE = Uint8Array.of(START);
const MAX_COUNT = 2 ** 30;

/** A claim is one holder's part of one trace: how much it has, and its digests. */
export class Claims {
  private readonly rows = new Rows(WIDTH, NEXT_CLAIM);
  private readonly claimants: (Claimant | undefined)[] = [];
  private readonly chains = new ByteChains();
  private readonly gathered = new CompactWriter();
  private readonly cursor = new Cursor(this.gathered.buffer);

  get data(): Int32Array {
    return this.rows.data;
  }

  get bytes(): number {
    return this.rows.usedBytes + this.chains.bytes;
  }

  open(claimant: Claimant, handle: number, trace: number): number {
    const claim = this.rows.take();
    const { data } = this.rows;
    this.claimants[claim / WIDTH] = claimant;
    data[claim + NEXT_CLAIM] = NONE;
    data[claim + TRACE] = trace;
    data[claim + HANDLE] = handle;
    data[claim + RECORDS] = data[claim + ITEMS] = data[claim + BYTES] = 0;
    this.chains.clear(data, claim + DIGESTS);
    return claim;
  }

  claimantOf(claim: number): Claimant {
    return this.claimants[claim / WIDTH] as Claimant;
  }

  extend(claim: number, { records, size, bytes }: Amounts, digest: Bytes | undefined): void {
    const { data } = this.rows;
    data[claim + RECORDS] += records;
    data[claim + ITEMS] += size;
    data[claim + BYTES] = Math.min(data[claim + BYTES] + bytes, MAX_COUNT);
    if (!digest) return;
    this.chains.append(data, claim + DIGESTS, START_BYTE, 0, 1);
    this.chains.append(data, claim + DIGESTS, digest.bytes, digest.start, digest.end);
  }

  /** The total of a column, over a claim and those after it. */
  sum(first: number, column: number): number {
    const { data } = this.rows;
    let total = 0;
    for (let claim = first; claim !== NONE; claim = data[claim + NEXT_CLAIM]) total += data[claim + column];
    return total;
  }

  /** Fills a view that was just reset, unless the only holder shows its records. */
  read(first: number, view: DigestView): TraceView {
    const { data } = this.rows;
    const shown = this.claimantOf(first).show?.(data[first + HANDLE]);
    if (shown) return shown;
    const { gathered, cursor } = this;
    for (let claim = first; claim !== NONE; claim = data[claim + NEXT_CLAIM]) {
      this.chains.copyTo(data, claim + DIGESTS, gathered.reset());
      [cursor.bytes, cursor.at, cursor.end] = [gathered.buffer, 0, gathered.length];
      view.add(cursor, this.claimantOf(claim).dictionaries);
      view.records += data[claim + RECORDS];
      view.bytes += data[claim + BYTES];
    }
    if (view.size === 0) throw new Error('its digests are empty');
    return view;
  }

  free(claim: number): void {
    this.chains.free(this.rows.data, claim + DIGESTS);
    this.claimants[claim / WIDTH] = undefined;
    this.rows.free(claim);
  }
}

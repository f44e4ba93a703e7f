import { DigestWriter } from '../fields/digest.js';
import type { TraceView } from '../fields/trace-view.js';
import type { Value } from '../formats/fields.js';
import type { TraceReader } from '../formats/trace-reader.js';
import type { Holder } from '../holder/holder.js';
import type { JudgeLink } from '../holder/judge-link.js';
import type { Amounts, Claimant } from '../judge/claims.js';
import type { Urgency } from '../judge/docket.js';
import type { Judge } from '../judge/judge.js';
import type { Verdict } from '../judge/verdicts.js';

/** Joins the holder and the judge of one process by plain calls. Without `usesDigests`, the judge reads the records themselves. */
export class LocalLink implements JudgeLink, Claimant {
  readonly dictionaries: Value[][];
  readonly show: ((handle: number) => TraceView) | undefined;
  readonly count: ((claim: number, amounts: Amounts) => void) | undefined;
  /** Of the columns that its digests have. */
  readonly version: number;
  private readonly writer: DigestWriter;
  private readonly digest = { bytes: Buffer.alloc(0), start: 0, end: 0 };
  private isOpen = true;

  constructor(
    private readonly holder: Holder,
    private readonly judge: Judge,
    readonly usesDigests: boolean,
  ) {
    const { projection, version } = judge.columns;
    this.version = version;
    this.dictionaries = projection.map(() => []);
    this.writer = new DigestWriter(projection, holder.fields, (column, value) => this.dictionaries[column].push(value));
    this.show = usesDigests ? undefined : (handle) => holder.show(handle);
    this.count = usesDigests ? undefined : (claim, amounts) => this.isOpen && judge.extend(claim, amounts);
  }

  get wantsReasons(): boolean {
    return this.holder.wantsReasons;
  }

  claim(handle: number, id: Int32Array, at: number, hash: number): number {
    return this.judge.claim(this, handle, id, at, hash);
  }

  announce(claim: number, records: TraceReader): void {
    if (!this.isOpen) return;
    const { digest } = this;
    ({ buffer: digest.bytes, length: digest.end } = this.writer.write(records));
    this.judge.extend(claim, records, digest);
  }

  expedite(claim: number, urgency: Urgency): void {
    if (this.isOpen) this.judge.expedite(claim, urgency);
  }

  withdraw(claim: number): void {
    if (this.isOpen) this.judge.withdraw(claim);
  }

  deliver(handle: number, verdict: Verdict, isLate: boolean): void {
    this.holder.deliver(handle, verdict, isLate);
  }

  fail(handle: number, reason: string): void {
    this.holder.fail(handle, reason);
  }

  close(): void {
    this.isOpen = false;
    this.judge.dismiss(this);
  }
}

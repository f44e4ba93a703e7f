import type { Cursor } from '../../base/varints.js';
import type { Engine } from '../../engine/engine.js';
import type { Value } from '../../formats/fields.js';
import type { Claimant } from '../../judge/claims.js';
import { URGENCIES } from '../../judge/docket.js';
import { OLD_DROP, type Verdict } from '../../judge/verdicts.js';
import { LinkEnd, type LinkParts } from './link-end.js';
import * as message from './messages.js';
import { CLAIM_MASK, type HolderNote, type JudgeNote } from './messages.js';
import { isDetailed, VERDICT_DICTIONARIES } from './verdict-codec.js';
import type { Wire } from './wire.js';

export interface RemoteHolderParts extends LinkParts {
  readonly engine: Engine;
  onNote(link: RemoteHolder, note: HolderNote): void;
  onClosed(link: RemoteHolder): void;
}

/** The judge's end of a link: a holder in another process. Its claims outlast the link, since their digests still count. */
export class RemoteHolder extends LinkEnd<HolderNote, JudgeNote> implements Claimant {
  readonly dictionaries: readonly (readonly Value[])[];
  /** By this process's clock, the time up to which the holder has announced everything. */
  horizon = Number.NEGATIVE_INFINITY;
  /** The view under which it has. */
  view = '';
  /** Of its last echo. */
  flags = 0;
  /** The judge's names for the claims that are open. */
  private readonly claims = new Map<number, number>();
  private readonly openedAt: number;
  private lastOpened = 0;
  private lastAnswered = 0;
  private doneFor = '';
  private isHurried = false;
  private readonly id = new Int32Array(4);
  private readonly amounts = { records: 0, size: 0, bytes: 0, root: -1 };
  private readonly digest = { bytes: new Uint8Array(0) as Uint8Array, start: 0, end: 0 };

  constructor(
    wire: Wire,
    private readonly parts: RemoteHolderParts,
  ) {
    const { projection } = parts.engine.judge.columns;
    super(wire, parts, projection.length);
    this.dictionaries = this.entries.slice(VERDICT_DICTIONARIES);
    this.openedAt = parts.clock.now();
    this.note({ columns: projection });
    this.beat();
  }

  get wantsReasons(): boolean {
    return (this.flags & message.WANTS_REASONS) !== 0;
  }

  get isStressed(): boolean {
    return (this.flags & message.IS_STRESSED) !== 0;
  }

  /** Sends the verdicts so far, and asks for the digests so far. */
  beat(): void {
    this.begin(message.BEAT, Math.max(0, Math.floor(this.parts.clock.now() - this.openedAt)));
    this.isHurried = false;
    this.flush();
  }

  sayDone(view: string): void {
    if (view !== this.doneFor) this.note({ done: view });
    this.doneFor = view;
  }

  deliver(claim: number, verdict: Verdict, isLate: boolean): void {
    if (!this.isOpen) return;
    const isPlain = verdict === OLD_DROP || !(this.wantsReasons || isDetailed(verdict));
    const details = isPlain ? undefined : this.verdictWriter.write(verdict);
    this.answer(details ? message.VERDICT : message.DROP, claim, isLate);
    if (details) this.out.range(details.buffer, 0, details.length);
  }

  fail(claim: number, reason: string): void {
    if (!this.isOpen) return;
    this.answer(message.FAIL, claim, false);
    this.out.text(reason);
  }

  protected onNote(note: HolderNote): void {
    this.view = note.view ?? this.view;
    this.parts.onNote(this, note);
  }

  protected onMessage(kind: number, argument: number, cursor: Cursor): void {
    const { judge } = this.parts.engine;
    if (kind === message.CLAIM) {
      this.lastOpened = (this.lastOpened + 1) & CLAIM_MASK;
      this.claims.set(this.lastOpened, judge.claim(this, this.lastOpened, this.readId(cursor), 0));
    } else if (kind === message.MORE) this.extend(argument, cursor);
    else if (kind === message.HURRY) this.hurry(argument, cursor.byte());
    else if (kind === message.WITHDRAW) this.withdraw(argument);
    else if (kind === message.RECALL)
      judge.adopt(this.readId(cursor), 0, argument === 0 ? OLD_DROP : this.verdictReader.read(cursor));
    else {
      this.flags = argument;
      this.horizon = Math.min(this.openedAt + cursor.number(), this.parts.clock.now());
    }
  }

  protected onClosed(): void {
    this.claims.clear();
    this.parts.onClosed(this);
  }

  private extend(argument: number, cursor: Cursor): void {
    const { amounts, digest } = this;
    const flags = argument % message.MORE_FLAGS;
    amounts.records = cursor.number();
    amounts.size = amounts.records + (flags & message.HAS_EVENTS ? cursor.number() : 0);
    amounts.bytes = cursor.number();
    amounts.root = flags & message.HAS_ROOT ? 0 : -1;
    digest.bytes = cursor.bytes;
    digest.start = cursor.skip(cursor.number());
    digest.end = cursor.at;
    this.parts.tally.heard += amounts.records;
    // If its verdict is already on the way, these records will follow that.
    const claim = this.claims.get(this.numberAt((argument - flags) / message.MORE_FLAGS));
    if (claim !== undefined) this.parts.engine.judge.extend(claim, amounts, digest);
  }

  private hurry(age: number, urgency: number): void {
    const { engine } = this.parts;
    const claim = this.claims.get(this.numberAt(age));
    if (claim === undefined) return;
    engine.judge.expedite(claim, URGENCIES[urgency] ?? 'memory');
    this.isHurried = true;
    engine.wake();
  }

  private withdraw(age: number): void {
    const claim = this.claims.get(this.numberAt(age));
    if (claim !== undefined) this.parts.engine.judge.withdraw(claim);
    this.claims.delete(this.numberAt(age));
  }

  private answer(kind: number, claim: number, isLate: boolean): void {
    // The shifts give the step its sign, across a wrap too.
    const step = ((claim - this.lastAnswered) << 2) >> 2;
    this.begin(kind, 2 * message.zigzag(step) + (isLate ? 1 : 0));
    this.lastAnswered = claim;
    this.claims.delete(claim);
    this.isUrgent ||= this.isHurried;
  }

  private numberAt(age: number): number {
    return (this.lastOpened - age) & CLAIM_MASK;
  }

  private readId(cursor: Cursor): Int32Array {
    for (let word = 0; word < 4; word++) this.id[word] = cursor.word();
    return this.id;
  }
}

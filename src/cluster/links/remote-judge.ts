import type { Cursor } from '../../base/varints.js';
import type { Engine } from '../../engine/engine.js';
import { DigestWriter } from '../../fields/digest.js';
import type { TraceReader } from '../../formats/trace-reader.js';
import type { JudgeLink } from '../../holder/judge-link.js';
import { URGENCIES, type Urgency } from '../../judge/docket.js';
import { OLD_DROP, type Verdict } from '../../judge/verdicts.js';
import { LinkEnd, type LinkParts } from './link-end.js';
import * as message from './messages.js';
import { CLAIM_MASK, type HolderNote, type JudgeNote } from './messages.js';
import { isDetailed, VERDICT_DICTIONARIES } from './verdict-codec.js';
import type { Wire } from './wire.js';

export interface RemoteJudgeParts extends LinkParts {
  readonly engine: Engine;
  readonly hello: NonNullable<HolderNote['hello']>;
  /** Told when the link has become ready, and when it has closed. */
  onChange(link: RemoteJudge): void;
  /** To be answered with `echo`. */
  onBeat(link: RemoteJudge): void;
}

/** The holder's end of a link: a judge in another process. */
export class RemoteJudge extends LinkEnd<JudgeNote, HolderNote> implements JudgeLink {
  readonly count = undefined;
  /** The view that the judge was last told of, and the one under which it has finished a shutdown. */
  confirmed = '';
  doneFor = '';
  private writer: DigestWriter | undefined;
  /** Of the claims that are open. */
  private readonly handles = new Map<number, number>();
  private lastOpened = 0;
  private lastAnswered = 0;
  private beat = 0;

  constructor(
    wire: Wire,
    private readonly parts: RemoteJudgeParts,
  ) {
    super(wire, parts, 0);
    this.note({ hello: parts.hello });
    this.flush();
  }

  /** Whether the judge has said which columns it wants. */
  get isReady(): boolean {
    return this.isOpen && this.writer !== undefined;
  }

  claim(handle: number, id: Int32Array, at: number): number {
    this.lastOpened = (this.lastOpened + 1) & CLAIM_MASK;
    if (!this.isOpen) return this.lastOpened;
    this.handles.set(this.lastOpened, handle);
    this.writeId(message.CLAIM, 0, id, at);
    return this.lastOpened;
  }

  announce(claim: number, reader: TraceReader): void {
    if (!this.isOpen || !this.writer) return;
    const { records, size, bytes, root } = reader;
    const digest = this.writer.write(reader);
    const flags = (root >= 0 ? message.HAS_ROOT : 0) | (size > records ? message.HAS_EVENTS : 0);
    const out = this.begin(message.MORE, message.MORE_FLAGS * this.ageOf(claim) + flags);
    out.number(records);
    if (size > records) out.number(size - records);
    out.number(bytes);
    out.number(digest.length);
    out.range(digest.buffer, 0, digest.length);
    this.parts.tally.announced += records;
  }

  expedite(claim: number, urgency: Urgency): void {
    if (!this.isOpen) return;
    this.begin(message.HURRY, this.ageOf(claim)).byte(URGENCIES.indexOf(urgency));
    this.isUrgent = true;
  }

  withdraw(claim: number): void {
    if (this.handles.delete(claim)) this.begin(message.WITHDRAW, this.ageOf(claim));
  }

  /** Tells the judge of a verdict that another gave. */
  recall(id: Int32Array, at: number, verdict: Verdict): void {
    if (!this.isOpen) return;
    const details = isDetailed(verdict) ? this.verdictWriter.write(verdict) : undefined;
    this.writeId(message.RECALL, details ? 1 : 0, id, at);
    if (details) this.out.range(details.buffer, 0, details.length);
    this.parts.tally.recalled++;
  }

  /** Says that everything under this view has been announced. An empty one takes that back. */
  confirm(view: string): void {
    if (view !== this.confirmed) this.note({ view });
    this.confirmed = view;
  }

  /** Tells the judge that it now has all that was here at its last beat. */
  echo(flags: number): void {
    this.begin(message.ECHO, flags).number(this.beat);
    this.flush();
  }

  sayGoodbye(): void {
    this.note({ goodbye: true });
    this.end();
  }

  protected onNote({ columns, done }: JudgeNote): void {
    const { holder } = this.parts.engine;
    if (done !== undefined) this.doneFor = done;
    if (!columns || this.writer) return;
    this.writer = new DigestWriter(columns, holder.fields, (id, value) =>
      this.define(VERDICT_DICTIONARIES + id, value),
    );
    holder.refreshFields();
    this.parts.onChange(this);
  }

  protected onMessage(kind: number, argument: number, cursor: Cursor): void {
    if (kind === message.BEAT) {
      this.beat = argument;
      this.parts.onBeat(this);
      return;
    }
    if (kind > message.BEAT) throw new Error(`a judge sent a message of kind ${kind}`);
    const { holder, judge } = this.parts.engine;
    const claim = (this.lastAnswered + message.unzigzag(Math.floor(argument / 2))) & CLAIM_MASK;
    const verdict = kind === message.VERDICT ? this.verdictReader.read(cursor) : OLD_DROP;
    const fault = kind === message.FAIL ? cursor.text() : undefined;
    const handle = this.handles.get(claim);
    this.lastAnswered = claim;
    // It may have been withdrawn meanwhile.
    if (handle === undefined) return;
    this.handles.delete(claim);
    if (fault !== undefined) holder.fail(handle, fault);
    // The copy is for the trace's next judge, should this one go.
    else holder.deliver(handle, judge.adopt(holder.ids, handle, verdict, holder.hashOf(handle)), argument % 2 === 1);
  }

  protected onClosed(): void {
    this.handles.clear();
    this.parts.onChange(this);
  }

  private ageOf(claim: number): number {
    return (this.lastOpened - claim) & CLAIM_MASK;
  }

  private writeId(kind: number, argument: number, id: Int32Array, at: number): void {
    const out = this.begin(kind, argument);
    for (let word = 0; word < 4; word++) out.word(id[at + word]);
  }
}

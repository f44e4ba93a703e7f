import type { Clock } from '../../base/clock.js';
import { type Log, messageOf } from '../../base/log.js';
import { CompactWriter, Cursor } from '../../base/varints.js';
import { MAX_ENTRIES, readValue, writeLiteral } from '../../fields/dictionary.js';
import type { Value } from '../../formats/fields.js';
import { DEFINE, KINDS, NOTE } from './messages.js';
import { VERDICT_DICTIONARIES, VerdictReader, VerdictWriter } from './verdict-codec.js';
import type { Wire } from './wire.js';

/** Messages wait for the next beat, unless they come to this much. */
const FRAME_BYTES = 64 * 1024;
/** A link on which nothing comes for so long is closed, and its holder dials again. */
const SILENCE_MS = 15_000;

export class LinkTally {
  sentBytes = 0;
  /** Records that were announced to other processes, and by them. */
  announced = 0;
  heard = 0;
  /** Verdicts that were passed to a trace's new judge. */
  recalled = 0;
  /** Links that broke or could not be made. */
  failures = 0;
}

export interface LinkParts {
  readonly clock: Clock;
  readonly log: Log;
  readonly tally: LinkTally;
}

/** What both ends of a link do: frame messages, keep dictionaries, and notice silence. */
export abstract class LinkEnd<Heard, Said> {
  isOpen = true;
  /** Whether what has been written is to go after this slice of the loop. */
  isUrgent = false;
  protected readonly out = new CompactWriter();
  /** What the other end has defined: for verdicts, and then for each column. */
  protected readonly entries: Value[][];
  protected readonly verdictWriter = new VerdictWriter((dictionary, value) => this.define(dictionary, value));
  protected readonly verdictReader: VerdictReader;
  private heardAt: number;

  constructor(
    private readonly wire: Wire,
    private readonly link: LinkParts,
    columns: number,
  ) {
    this.entries = Array.from({ length: VERDICT_DICTIONARIES + columns }, () => []);
    this.verdictReader = new VerdictReader(this.entries);
    this.heardAt = link.clock.now();
    wire.listen(
      (frame) => this.take(frame),
      () => this.close(),
    );
  }

  flush(): void {
    const { out } = this;
    this.isUrgent = false;
    if (this.isOpen && out.length > 0) this.wire.send(out.view());
    this.link.tally.sentBytes += out.length;
    out.reset();
  }

  closeIfSilent(): void {
    if (this.link.clock.now() - this.heardAt > SILENCE_MS) this.close();
  }

  close(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    this.wire.abort();
    this.onClosed();
  }

  protected abstract onNote(note: Heard): void;
  protected abstract onMessage(kind: number, argument: number, cursor: Cursor): void;
  protected abstract onClosed(): void;

  /** Starts a message, and returns where to write the rest of it. */
  protected begin(kind: number, argument = 0): CompactWriter {
    if (this.out.length >= FRAME_BYTES) this.flush();
    this.out.number(kind + KINDS * argument);
    return this.out;
  }

  protected note(note: Said): void {
    this.begin(NOTE).text(JSON.stringify(note));
  }

  protected define(dictionary: number, value: Value): void {
    writeLiteral(value, this.begin(DEFINE, dictionary));
  }

  /** Sends what is left. The other end then closes. */
  protected end(): void {
    this.flush();
    this.isOpen = false;
    this.wire.end();
  }

  private take(frame: Buffer): void {
    this.heardAt = this.link.clock.now();
    try {
      for (const cursor = new Cursor(frame); this.isOpen && cursor.hasMore; ) {
        const head = cursor.number();
        const kind = head % KINDS;
        const argument = (head - kind) / KINDS;
        if (kind === NOTE) this.onNote(JSON.parse(cursor.text()));
        else if (kind !== DEFINE) this.onMessage(kind, argument, cursor);
        else if (this.entries[argument]?.length < MAX_ENTRIES)
          this.entries[argument].push(readValue(cursor, undefined) ?? null);
        else throw new Error('a dictionary is unknown or too large');
      }
    } catch (error) {
      this.link.log.warn({ detail: messageOf(error) }, 'a peer sent a message that cannot be read; closing its link');
      this.close();
    }
  }
}

import { crc32 } from 'node:zlib';
import { type BufferPool, type Pooled, viewOf } from '../base/buffer-pool.js';
import { getOrAdd, memoized } from '../base/maps.js';
import { totalLength } from '../base/numbers.js';
import { type Route, routeOf } from '../exporters/batch.js';
import type { Part, PartStore } from '../exporters/queue.js';
import type { CrashGuard } from './crash-guard.js';
import { notePiece, splitNote } from './frames.js';
import { type Place, type Segment, SegmentLog } from './segment-log.js';
import type { Volume } from './volume.js';

const PART = 3;
/** Written to the segment that has the parts, so that each segment stands alone and can be deleted in any order. */
const DELIVERED = 4;
/** Stands for the commit of a part that was cut from others, whose own commit has been written. */
const ALREADY_COMMITTED = 0;
const QUIET_MS = 10_000;
const MOVE_BYTES = 2 ** 20;

interface PartNote {
  readonly id: number;
  /** The commit that settles the part's traces. Until that is written, they still count as waiting. */
  readonly commit: number;
  readonly route: string;
  readonly records: number;
  readonly entries: number;
  readonly checksum: number;
  /** For a part that was cut from others: their ids. */
  readonly replaces?: readonly number[] | undefined;
}

interface Stored extends Place<Part> {
  readonly note: PartNote;
}

/** An exporter's queue on disk. */
export class Spool implements PartStore {
  readonly log: SegmentLog<Part>;
  /** Undelivered parts that the disk did not take. They are sent from memory. */
  private readonly unsaved = new Set<Part>();
  /** Undelivered parts whose commit is not yet written. */
  readonly uncommitted = new Set<Part>();
  private readonly stored = new Map<Part, Stored>();
  private readonly unmarked = new Map<Segment<Part>, number[]>();
  /** For pieces that the disk did not take: the stored parts that stand for them until all are finished. */
  private readonly standIns = new Map<Part, { readonly parts: readonly Part[]; piecesLeft: number }>();
  private nextId = 1;

  constructor(
    private readonly folder: string,
    private readonly volume: Volume,
    private readonly pool: BufferPool,
    private readonly guard: CrashGuard,
    private readonly nextCommit: () => number,
  ) {
    this.log = new SegmentLog(folder, volume, DELIVERED);
  }

  /** The parts that were not delivered. Those of commit `abandoned` are dropped: their traces are decided again. */
  recover(abandoned: number | undefined): Part[] {
    const found = new Map<Segment<Part>, Map<number, Stored & { length: number }>>();
    const routeFrom = memoized((id: string): Route => routeOf(...(JSON.parse(id) as Parameters<typeof routeOf>)));
    let lastCommit = 0;
    for (const [{ type, payload, at }, segment] of this.log.recover()) {
      const parts = getOrAdd(found, segment, () => new Map());
      this.log.replay(segment, () => {
        if (type === DELIVERED) {
          for (const id of splitNote<number[]>(payload).note) parts.delete(id);
          return;
        }
        const { note, rest } = splitNote<PartNote>(payload);
        routeFrom(note.route);
        parts.set(note.id, { note, segment, at: at + payload.length - rest.length, length: rest.length });
        this.nextId = Math.max(this.nextId, note.id + 1);
        lastCommit = Math.max(lastCommit, note.commit);
      });
    }
    const undelivered = [...found.values()].flatMap((each) => [...each.values()]);
    const superseded = supersededAmong(undelivered.map(({ note }) => note));
    const parts = new Map<number, Part>();
    for (const { length, ...stored } of undelivered) {
      const { id, commit, route, records, entries } = stored.note;
      // Parts of later commits show that verdicts were lost, not abandoned: better twice than never.
      if (parts.has(id) || superseded.has(id) || (commit === abandoned && lastCommit === abandoned)) {
        this.markLater(stored);
        continue;
      }
      const part: Part = {
        route: routeFrom(route),
        records,
        entries,
        length,
        queuedAt: this.volume.clock.now(),
        body: undefined,
      };
      this.hold(part, stored);
      parts.set(id, part);
    }
    return [...parts].sort(([a], [b]) => a - b).map(([, part]) => part);
  }

  save(part: Part): boolean {
    const isSaved = this.tryWrite(part, this.nextCommit());
    if (isSaved) this.unsaved.delete(part);
    else this.unsaved.add(part);
    this.uncommitted.add(part);
    return isSaved;
  }

  replace(parts: readonly Part[], pieces: readonly Part[]): void {
    const { volume, log } = this;
    const isCommitted = !parts.some((part) => this.uncommitted.has(part));
    const ids = parts.flatMap((part) => this.stored.get(part)?.note.id ?? []);
    const replaces = ids.length === parts.length ? ids : undefined;
    const written = pieces.map((piece) =>
      isCommitted ? this.tryWrite(piece, ALREADY_COMMITTED, replaces) : this.save(piece),
    );
    const isSafe = isCommitted && !written.includes(false) && (!volume.isDurable || volume.attempt(() => log.sync()));
    const standIn = { parts, piecesLeft: pieces.length };
    for (const part of parts) {
      if (isSafe) this.finish(part);
      else this.unsaved.delete(part);
    }
    if (!isSafe) for (const piece of pieces) this.standIns.set(piece, standIn);
  }

  inHand<T>(parts: readonly Part[], work: () => T): T {
    const { guard } = this;
    if (guard.watches(totalLength(parts))) guard.hold(this.subjectOf(parts[0]));
    try {
      return work();
    } finally {
      guard.release();
    }
  }

  hasCausedCrashes(part: Part): boolean {
    const subject = this.subjectOf(part);
    const isCulprit = this.guard.isCulprit(subject);
    if (isCulprit) this.guard.forget(subject);
    return isCulprit;
  }

  isSaved(part: Part): boolean {
    return this.stored.has(part);
  }

  load(part: Part): Pooled | undefined {
    const stored = this.stored.get(part) as Stored;
    const body = { buffer: this.pool.take(part.length), length: part.length };
    try {
      stored.segment.file.read(viewOf(body), stored.at);
      if (crc32(viewOf(body)) === stored.note.checksum) return body;
    } catch (error) {
      this.volume.noteFault(error);
    }
    this.pool.release(body.buffer);
    return undefined;
  }

  finish(part: Part): void {
    const stored = this.stored.get(part);
    this.unsaved.delete(part);
    this.uncommitted.delete(part);
    const standIn = this.standIns.get(part);
    this.standIns.delete(part);
    if (standIn && --standIn.piecesLeft === 0) for (const each of standIn.parts) this.finish(each);
    if (!stored) return;
    this.stored.delete(part);
    stored.segment.holders.delete(part);
    this.markLater(stored);
    this.writeMarks();
  }

  /** Writes whatever is still owed. Returns whether a commit may follow. */
  flush(): boolean {
    for (const part of this.unsaved) if (!this.save(part)) return false;
    // An abandoned part must be marked before its commit's number is used again.
    return this.writeMarks();
  }

  /** Deletes finished segments, and empties one that a stuck route keeps alive. */
  tidy(mayLook: boolean): void {
    const { log, volume } = this;
    let budget = MOVE_BYTES;
    for (const part of (mayLook && log.sparse(QUIET_MS, ({ length }) => length)?.holders) || []) {
      const body = budget > 0 && volume.hasRoomFor(part.length, 'output') && this.load(part);
      if (!body) break;
      budget -= part.length;
      const old = this.stored.get(part) as Stored;
      const isMoved = volume.attempt(() => {
        this.write(part, old.note, viewOf(body));
        if (volume.isDurable) log.sync();
      });
      this.pool.release(body.buffer);
      if (!isMoved) break;
      this.markLater(old);
    }
    for (const segment of log.unheld()) {
      log.delete(segment);
      this.unmarked.delete(segment);
    }
    this.writeMarks();
  }

  private subjectOf(part: Part): string {
    return `part ${crc32(this.folder)} ${this.stored.get(part)?.note.id} of ${part.length} bytes`;
  }

  private tryWrite(part: Part, commit: number, replaces?: readonly number[]): boolean {
    const { route, records, entries } = part;
    const body = viewOf(part.body as Pooled);
    const note = { id: this.nextId++, commit, route: route.id, records, entries, checksum: crc32(body), replaces };
    return this.volume.hasRoomFor(body.length, 'output') && this.volume.attempt(() => this.write(part, note, body));
  }

  private write(part: Part, note: PartNote, body: Buffer): void {
    this.hold(part, { ...this.log.append(PART, [notePiece(note), body]), note });
  }

  private hold(part: Part, stored: Stored): void {
    this.stored.get(part)?.segment.holders.delete(part);
    this.stored.set(part, stored);
    stored.segment.holders.add(part);
  }

  private markLater({ segment, note }: Stored): void {
    getOrAdd(this.unmarked, segment, (): number[] => []).push(note.id);
  }

  private writeMarks(): boolean {
    for (const [segment, ids] of this.unmarked) {
      if (!this.volume.attempt(() => this.log.appendTo(segment, DELIVERED, [notePiece(ids)]))) return false;
      this.unmarked.delete(segment);
    }
    return true;
  }
}

/** A crash in the middle of a split leaves both the parts and their pieces. Once one of the parts is finished, the pieces are whole. */
function supersededAmong(notes: readonly PartNote[]): Set<number> {
  const present = new Set(notes.map(({ id }) => id));
  return new Set(
    notes.flatMap(({ id, replaces }) => (replaces?.every((each) => present.has(each)) ? id : (replaces ?? []))),
  );
}

import { crc32 } from 'node:zlib';
import { type BufferPool, type Pooled, viewOf } from '../base/buffer-pool.js';
import { getOrAdd, memoized } from '../base/maps.js';
import { type Route, routeOf } from '../exporters/batch.js';
import type { Part, PartStore } from '../exporters/queue.js';
import { notePiece, splitNote } from './frames.js';
import { type Place, type Segment, SegmentLog } from './segment-log.js';
import type { Volume } from './volume.js';

const PART = 3;
/** Written to the segment that has the parts, so that each segment stands alone and can be deleted in any order. */
const DELIVERED = 4;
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
  private nextId = 1;

  constructor(
    folder: string,
    private readonly volume: Volume,
    private readonly pool: BufferPool,
    private readonly nextCommit: () => number,
  ) {
    this.log = new SegmentLog(folder, volume);
  }

  /** The parts that were not delivered. Those of commit `abandoned` are dropped: their traces are decided again. */
  recover(abandoned: number | undefined): Part[] {
    const found = new Map<Segment<Part>, Map<number, Stored & { length: number }>>();
    let lastCommit = 0;
    for (const [{ type, payload, at }, segment] of this.log.recover()) {
      const parts = getOrAdd(found, segment, () => new Map());
      if (type === DELIVERED) {
        for (const id of splitNote<number[]>(payload).note) parts.delete(id);
        continue;
      }
      const { note, rest } = splitNote<PartNote>(payload);
      parts.set(note.id, { note, segment, at: at + payload.length - rest.length, length: rest.length });
      this.nextId = Math.max(this.nextId, note.id + 1);
      lastCommit = Math.max(lastCommit, note.commit);
    }
    const routeFrom = memoized((id: string): Route => routeOf(...(JSON.parse(id) as Parameters<typeof routeOf>)));
    const parts = new Map<number, Part>();
    for (const { length, ...stored } of [...found.values()].flatMap((each) => [...each.values()])) {
      const { id, commit, route, records, entries } = stored.note;
      // Parts of later commits show that verdicts were lost, not abandoned: better twice than never.
      if (parts.has(id) || (commit === abandoned && lastCommit === abandoned)) {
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
    const { route, records, entries } = part;
    const body = viewOf(part.body as Pooled);
    const note = {
      id: this.nextId++,
      commit: this.nextCommit(),
      route: route.id,
      records,
      entries,
      checksum: crc32(body),
    };
    const isSaved =
      this.volume.hasRoomFor(body.length, 'output') && this.volume.attempt(() => this.write(part, note, body));
    if (isSaved) this.unsaved.delete(part);
    else this.unsaved.add(part);
    this.uncommitted.add(part);
    return isSaved;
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

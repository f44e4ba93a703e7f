import { pooledCopy } from '../base/buffer-pool.js';
import { messageOf } from '../base/log.js';
import { Excerpt } from '../formats/excerpt.js';
import type { Format, Origin } from '../formats/record.js';
import { internOrigin } from '../formats/record.js';
import type { Journalled } from '../holder/journal.js';
import type { Backing, Chunk } from '../holder/record-store.js';
import type { CrashGuard } from './crash-guard.js';
import { notePiece, splitNote } from './frames.js';
import { type Place, type Segment, SegmentLog } from './segment-log.js';
import type { SetAsideFile } from './set-aside-file.js';
import type { Volume } from './volume.js';

const REQUEST = 1;
/** Bytes of stragglers moved in one slice of the loop. */
const MOVE_BYTES = 2 ** 20;

interface RequestNote {
  readonly serial: number;
  readonly format: Format;
  readonly origin: Origin;
}

/** Each request as it was accepted. A waiting record can be read back from here instead of being held in memory. */
export class RequestLog {
  readonly log: SegmentLog<Chunk>;
  /** For each segment, a serial such that commits made before it cannot concern the segment. */
  private readonly floors = new WeakMap<Segment<Chunk>, number>();
  private readonly excerpt = new Excerpt();
  private emptying: Segment<Chunk> | undefined;

  constructor(
    private readonly volume: Volume,
    private readonly holder: Journalled,
    private readonly guard: CrashGuard,
    private readonly setAsideFile: SetAsideFile,
  ) {
    this.log = new SegmentLog('requests', volume);
  }

  /** The lowest serial that a commit must still be kept for. */
  get floor(): number {
    const [oldest] = this.log.segments;
    return (oldest && this.floors.get(oldest)) ?? (oldest ? 0 : Number.POSITIVE_INFINITY);
  }

  /** Returns a function that ties the request's chunk to what was written. */
  append(format: Format, origin: Origin, body: Buffer, serial: number): (chunk: Chunk) => void {
    const place = this.log.append(REQUEST, [notePiece({ serial, format, origin }), body]);
    if (!this.floors.has(place.segment)) this.floors.set(place.segment, this.holder.counter.serial - 1);
    return (chunk) => hold(chunk, place);
  }

  /** Puts every request back in the buffer. `before` is called with each one's serial first. */
  recover(before: (serial: number) => void): void {
    const { holder } = this;
    const chunks = new Map<number, Chunk>();
    for (const [frame, segment] of this.log.recover()) {
      if (!this.floors.has(segment)) this.floors.set(segment, holder.counter.serial);
      this.log.replay(segment, () => {
        const { note, rest } = splitNote<RequestNote>(frame.payload);
        // Stragglers were moved here, and the crash came before their first segment was deleted.
        if (chunks.has(note.serial)) return;
        before(note.serial);
        const chunk = this.restore(note, rest, segment);
        if (!chunk) return;
        hold(chunk, { segment, at: frame.at + frame.payload.length - rest.length });
        holder.spill(chunk);
        chunks.set(note.serial, chunk);
      });
      if (chunks.size % 4096 === 0) for (const [serial, each] of chunks) if (each.waiting === 0) chunks.delete(serial);
    }
  }

  /** Copies stragglers out of a segment that is otherwise finished, a few at a time, so that it can be deleted. */
  moveStragglers(mayLook: boolean): void {
    const { log, volume, holder } = this;
    if (!this.emptying?.holders.size)
      this.emptying = mayLook ? log.sparse(holder.quietMs(), (chunk) => chunk.waitingBytes) : undefined;
    let budget = MOVE_BYTES;
    for (const chunk of this.emptying?.holders ?? []) {
      if (budget <= 0 || !volume.hasRoomFor(chunk.waitingBytes, 'output')) return;
      budget -= chunk.waitingBytes;
      holder.records.readChunk(chunk, this.excerpt.begin(chunk.format));
      const body = this.excerpt.finish();
      const index = holder.rescan(chunk.format, body);
      if (index.count !== chunk.waiting) throw new Error(`${this.emptying?.path} changed on the disk`);
      const tie = this.append(chunk.format, chunk.origin, body, chunk.serial);
      holder.records.rehouse(chunk, index);
      tie(chunk);
    }
  }

  private restore({ serial, format, origin }: RequestNote, bytes: Buffer, { path }: Segment<Chunk>): Chunk | undefined {
    const { holder, guard } = this;
    const subject = `request ${serial} of ${bytes.length} bytes`;
    holder.counter.serial = Math.max(holder.counter.serial, serial);
    try {
      if (guard.isCulprit(subject)) throw new Error('the process crashed repeatedly while reading it');
      guard.hold(subject);
      return holder.restore({ format, origin: internOrigin(origin), body: pooledCopy(holder.pool, bytes) }, serial);
    } catch (error) {
      const detail = messageOf(error);
      const file = this.setAsideFile.writeReceived({ format, origin, bytes }, detail);
      if (!file) throw error;
      this.volume.noteUnreadable(path, detail, file);
      return undefined;
    } finally {
      guard.release();
    }
  }
}

function hold(chunk: Chunk, { segment, at }: Place<Chunk>): void {
  const backing: Backing = {
    read: (into, start) => segment.file.read(into, at + start),
    release: () => segment.holders.delete(chunk),
  };
  chunk.backing?.release();
  chunk.backing = backing;
  segment.holders.add(chunk);
}

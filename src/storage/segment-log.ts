import { basename, join } from 'node:path';
import { messageOf } from '../base/log.js';
import type { DiskFile } from './disk.js';
import { FRAME_HEADER_BYTES, type Frame, frameHeader, readFrames } from './frames.js';
import type { Volume } from './volume.js';

export const FORMAT_VERSION = 1;
/** The type of a segment's first frame, which names the format. */
const HEADER = 0;
const HEADER_TEXT = `tailrace ${FORMAT_VERSION}`;
/** A second frame of that type gives the name and size of the segment before, which shows if that one is cut short later. */
const PREDECESSOR = /^after (\d{12}\.seg) (\d+)$/;
const SEGMENT_NAME = /^\d{12}\.seg$/;

/** One file of a log. It lives for as long as something holds it. */
export class Segment<Holder> {
  size = 0;
  isDamaged = false;
  /** Where it was set aside, if it was. */
  copy: string | undefined;
  writtenAt = Number.NEGATIVE_INFINITY;
  readonly holders = new Set<Holder>();

  constructor(
    readonly path: string,
    readonly file: DiskFile,
  ) {}
}

export interface Place<Holder> {
  readonly segment: Segment<Holder>;
  /** Where the payload's last piece starts. */
  readonly at: number;
}

/** An append-only log of checksummed frames, in files that are deleted one by one. */
export class SegmentLog<Holder> {
  /** Oldest first. */
  readonly segments = new Set<Segment<Holder>>();
  /** The one being appended to. Each start begins a new one. */
  active: Segment<Holder> | undefined;
  bytes = 0;
  private nextNumber = 1;
  private readonly unsynced = new Set<Segment<Holder>>();
  private syncing: Promise<unknown> = Promise.resolve();
  private nextSync: Promise<void> | undefined;

  constructor(
    private readonly folder: string,
    private readonly volume: Volume,
    /** The type of the frames, if any, that are also appended to older segments. */
    private readonly lateType?: number,
  ) {}

  /** Yields every sound frame that earlier runs wrote, in order. A frame's bytes are valid until its segment's end. */
  *recover(): Generator<[Frame, Segment<Holder>]> {
    const { disk } = this.volume;
    let scratch = Buffer.alloc(0);
    const names = disk
      .list(this.folder)
      .filter((each) => SEGMENT_NAME.test(each))
      .sort();
    let previous: Segment<Holder> | undefined;
    for (const name of names) {
      const path = join(this.folder, name);
      const segment = new Segment<Holder>(path, disk.open(path));
      const size = segment.file.size();
      if (size > scratch.length) scratch = Buffer.allocUnsafeSlow(size);
      segment.file.read(scratch.subarray(0, size), 0);
      const { frames, end, isDamaged, tornType } = readFrames(scratch.subarray(0, size));
      const headers = frames.filter(({ type }) => type === HEADER).map(({ payload }) => payload.toString());
      if (headers.some((text) => text !== HEADER_TEXT && !PREDECESSOR.test(text))) {
        throw new Error(
          `${join(disk.path, path)} was written by a later tailrace, in a format other than ${FORMAT_VERSION}: run that version, or use an empty Storage.Path`,
        );
      }
      this.resize(segment, end);
      const [, previousName, previousSize] = PREDECESSOR.exec(headers.at(-1) ?? '') ?? [];
      if (previous && basename(previous.path) === previousName && previous.size < Number(previousSize))
        this.noteDamage(previous);
      // A crash can tear only the newest segment, or a frame that was added to an older one.
      const isCutShort = name !== names.at(-1) && tornType !== undefined && tornType !== this.lateType;
      this.mend(segment, size, end, isDamaged || isCutShort);
      previous = segment;
      // The last run may have died before it flushed. What is acted on now must not be lost to a later power loss.
      if (this.volume.isDurable) this.volume.attempt(() => segment.file.sync());
      this.nextNumber = Number.parseInt(name, 10) + 1;
      this.segments.add(segment);
      for (const frame of frames) if (frame.type !== HEADER) yield [frame, segment];
    }
  }

  /** Runs what takes up a recovered frame. If that throws, the frame is counted and left out, and the result is false. */
  replay(segment: Segment<Holder>, work: () => void): boolean {
    try {
      work();
      return true;
    } catch (error) {
      segment.copy ??= this.setAside(segment);
      this.volume.noteUnreadable(segment.path, messageOf(error), segment.copy);
      return false;
    }
  }

  /** Throws if the disk fails, and then leaves the log as it was. */
  append(type: number, pieces: readonly Uint8Array[]): Place<Holder> {
    if (!this.active || this.active.size >= this.volume.segmentBytes) this.active = this.create();
    const segment = this.active;
    this.appendTo(segment, type, pieces);
    return { segment, at: segment.size - pieces[pieces.length - 1].length };
  }

  appendTo(segment: Segment<Holder>, type: number, pieces: readonly Uint8Array[]): void {
    const header = frameHeader(type, pieces, segment.size);
    try {
      segment.file.write([header, ...pieces], segment.size);
    } catch (error) {
      segment.file.truncate(segment.size);
      throw error;
    }
    this.resize(segment, segment.size + FRAME_HEADER_BYTES + header.readUInt32BE(4));
    segment.writtenAt = this.volume.clock.now();
    this.unsynced.add(segment);
  }

  delete(segment: Segment<Holder>): void {
    this.volume.disk.remove(segment.path);
    segment.file.close();
    this.resize(segment, 0);
    this.segments.delete(segment);
    this.unsynced.delete(segment);
    if (segment === this.active) this.active = undefined;
  }

  /** Segments that nothing holds. The active one counts once it has gone quiet, so that a trickle does not churn files. */
  unheld(): Segment<Holder>[] {
    const { clock, isShortOfRoom } = this.volume;
    const isSettled = (segment: Segment<Holder>) =>
      segment !== this.active || isShortOfRoom || clock.now() - segment.writtenAt > 2000;
    return [...this.segments].filter((segment) => segment.holders.size === 0 && isSettled(segment));
  }

  /** A segment, unwritten for `quietMs`, that is mostly waste, if there is enough waste to be worth moving its holders. */
  sparse(quietMs: number, bytesOf: (holder: Holder) => number): Segment<Holder> | undefined {
    const { clock, isShortOfRoom, segmentBytes } = this.volume;
    if (this.bytes < 4 * segmentBytes && !isShortOfRoom) return undefined;
    for (const segment of this.segments) {
      if (segment === this.active || segment.holders.size === 0 || clock.now() - segment.writtenAt < quietMs) continue;
      let held = 0;
      for (const holder of segment.holders) held += bytesOf(holder);
      if (held < segment.size / (isShortOfRoom ? 2 : 4)) return segment;
    }
    return undefined;
  }

  sync(): void {
    for (const segment of this.unsynced) {
      segment.file.sync();
      this.unsynced.delete(segment);
    }
  }

  /** Resolves when everything appended so far is on the disk itself. Callers that come during one sync share the next. */
  syncInBackground(): Promise<void> {
    this.nextSync ??= this.syncing.then(async () => {
      this.nextSync = undefined;
      await Promise.all(
        [...this.unsynced].map(async (segment) => {
          const { size } = segment;
          await segment.file.syncInBackground();
          if (segment.size === size) this.unsynced.delete(segment);
        }),
      );
    });
    this.syncing = this.nextSync.catch(() => {});
    return this.nextSync;
  }

  close(): void {
    for (const { file } of this.segments) file.close();
  }

  private create(): Segment<Holder> {
    const { disk } = this.volume;
    const previous = [...this.segments].at(-1);
    // Or a power loss could tear a segment that is no longer the newest.
    if (this.volume.isDurable) previous?.file.sync();
    const path = join(this.folder, `${String(this.nextNumber).padStart(12, '0')}.seg`);
    const segment = new Segment<Holder>(path, disk.open(path));
    try {
      if (this.volume.isDurable) disk.syncFolder(this.folder);
      this.appendTo(segment, HEADER, [Buffer.from(HEADER_TEXT)]);
      if (previous) this.appendTo(segment, HEADER, [Buffer.from(`after ${basename(previous.path)} ${previous.size}`)]);
    } catch (error) {
      this.delete(segment);
      throw error;
    }
    this.nextNumber++;
    this.segments.add(segment);
    return segment;
  }

  /** Keeps a copy, since the segment is deleted once what is sound in it is finished. Returns the copy's path. */
  private setAside({ path, size }: Segment<Holder>): string | undefined {
    const { volume } = this;
    // Numbers are used again once a log has been empty.
    const isTaken = volume.disk.list(this.folder).includes(basename(`${path}.damaged`));
    const copy = isTaken ? `${path}.${size}.damaged` : `${path}.damaged`;
    return volume.attempt(() => volume.disk.copy(path, copy)) ? join(volume.disk.path, copy) : undefined;
  }

  private noteDamage(segment: Segment<Holder>): void {
    const { volume } = this;
    if (segment.isDamaged) return;
    segment.isDamaged = true;
    volume.damagedSegments++;
    volume.log.error(
      { segment: join(volume.disk.path, segment.path), setAside: this.setAside(segment) },
      'a segment is damaged; what is sound in it is read',
    );
  }

  private mend(segment: Segment<Holder>, size: number, end: number, isDamaged: boolean): void {
    const { volume } = this;
    if (isDamaged) this.noteDamage(segment);
    else if (end < size) {
      volume.tornTails++;
      volume.log.warn(
        { segment: join(volume.disk.path, segment.path), bytes: size - end },
        'cut off a write that a crash interrupted',
      );
    }
    if (end < size) volume.attempt(() => segment.file.truncate(end));
  }

  private resize(segment: Segment<Holder>, size: number): void {
    this.bytes += size - segment.size;
    this.volume.bytes += size - segment.size;
    segment.size = size;
  }
}

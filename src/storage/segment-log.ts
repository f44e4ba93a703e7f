import { join } from 'node:path';
import type { DiskFile } from './disk.js';
import { FRAME_HEADER_BYTES, type Frame, frameHeader, readFrames } from './frames.js';
import type { Volume } from './volume.js';

export const FORMAT_VERSION = 1;
/** The type of a segment's first frame, which names the format. */
const HEADER = 0;
const HEADER_TEXT = Buffer.from(`tailrace ${FORMAT_VERSION}`);
const SEGMENT_NAME = /^\d{12}\.seg$/;

/** One file of a log. It lives for as long as something holds it. */
export class Segment<Holder> {
  size = 0;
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
  ) {}

  /** Yields every sound frame that earlier runs wrote, in order. A frame's bytes are valid until its segment's end. */
  *recover(): Generator<[Frame, Segment<Holder>]> {
    const { disk } = this.volume;
    let scratch = Buffer.alloc(0);
    for (const name of disk
      .list(this.folder)
      .filter((each) => SEGMENT_NAME.test(each))
      .sort()) {
      const path = join(this.folder, name);
      const segment = new Segment<Holder>(path, disk.open(path));
      const size = segment.file.size();
      if (size > scratch.length) scratch = Buffer.allocUnsafeSlow(size);
      segment.file.read(scratch.subarray(0, size), 0);
      const { frames, end, isDamaged } = readFrames(scratch.subarray(0, size));
      const header = frames.find(({ type }) => type === HEADER);
      if (header && !header.payload.equals(HEADER_TEXT)) {
        throw new Error(
          `${join(disk.path, path)} was written by a later tailrace, in a format other than ${FORMAT_VERSION}: run that version, or use an empty Storage.Path`,
        );
      }
      this.mend(segment, size, end, isDamaged);
      // The last run may have died before it flushed. What is acted on now must not be lost to a later power loss.
      if (this.volume.isDurable) this.volume.attempt(() => segment.file.sync());
      this.nextNumber = Number.parseInt(name, 10) + 1;
      this.segments.add(segment);
      this.resize(segment, end);
      for (const frame of frames) if (frame.type !== HEADER) yield [frame, segment];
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
    const path = join(this.folder, `${String(this.nextNumber).padStart(12, '0')}.seg`);
    const segment = new Segment<Holder>(path, disk.open(path));
    try {
      if (this.volume.isDurable) disk.syncFolder(this.folder);
      this.appendTo(segment, HEADER, [HEADER_TEXT]);
    } catch (error) {
      this.delete(segment);
      throw error;
    }
    this.nextNumber++;
    this.segments.add(segment);
    return segment;
  }

  private mend({ path, file }: Segment<Holder>, size: number, end: number, isDamaged: boolean): void {
    const { volume } = this;
    const segment = join(volume.disk.path, path);
    if (isDamaged) {
      volume.damagedSegments++;
      volume.attempt(() => volume.disk.copy(path, `${path}.damaged`));
      volume.log.error(
        { segment, setAside: `${segment}.damaged` },
        'a segment is damaged; what is sound in it is read',
      );
    } else if (end < size) {
      volume.tornTails++;
      volume.log.warn({ segment, bytes: size - end }, 'cut off a write that a crash interrupted');
    }
    if (end < size) volume.attempt(() => file.truncate(end));
  }

  private resize(segment: Segment<Holder>, size: number): void {
    this.bytes += size - segment.size;
    this.volume.bytes += size - segment.size;
    segment.size = size;
  }
}

import { type BufferPool, type Pooled, pooledCopy, viewOf } from '../base/buffer-pool.js';
import { totalLength } from '../base/numbers.js';
import { ARRAY_HEADER_BYTES } from '../formats/honeycomb/msgpack.js';
import type { Batch, Route } from './batch.js';

/** What one slice of the decision loop kept for one route. Small parts are joined when they are sent. */
export interface Part {
  readonly route: Route;
  readonly records: number;
  readonly entries: number;
  readonly length: number;
  readonly queuedAt: number;
  body: Pooled | undefined;
}

/** Keeps parts on disk until they are finished. */
export interface PartStore {
  /** If the disk does not take it, the part must keep its body. */
  save(part: Part): void;
  /** Puts `pieces`, which hold the records still to be sent, in the place of `parts`, and finishes those. */
  replace(parts: readonly Part[], pieces: readonly Part[]): void;
  isSaved(part: Part): boolean;
  /** Undefined if it is damaged. */
  load(part: Part): Pooled | undefined;
  finish(part: Part): void;
  /** Runs `work`, and remembers that a crash in it came with these parts in hand. */
  inHand<T>(parts: readonly Part[], work: () => T): T;
  hasCausedCrashes(part: Part): boolean;
}

export interface QueueLimits {
  readonly queueBytes: number;
  /** How much of the queue may be in memory. */
  readonly memoryBytes: number;
}

const PART_OVERHEAD_BYTES = 500;

/** What some parts take. */
export class Usage {
  bytes = 0;
  parts = 0;
  /** The size of the bodies that are in memory. */
  residentBytes = 0;

  get overheadBytes(): number {
    return this.parts * PART_OVERHEAD_BYTES;
  }

  /** As a share of the queue: 1 is all of it. */
  load({ queueBytes, memoryBytes }: QueueLimits): number {
    return Math.max(this.bytes / queueBytes, (this.residentBytes + this.overheadBytes) / memoryBytes);
  }
}

/** The bytes of everything that an exporter has yet to deliver. A part counts until it is finished, also while it is being sent. */
export class ExportQueue extends Usage {
  store: PartStore | undefined;

  constructor(
    private readonly pool: BufferPool,
    private readonly limits: () => QueueLimits,
  ) {
    super();
  }

  /** `share` is the usage of the part's tenant, here and below. */
  add(batch: Batch, queuedAt: number, share: Usage): Part {
    const part = this.create(batch, queuedAt, share);
    this.store?.save(part);
    this.spill(part, share);
    return part;
  }

  /** Counts a part that an earlier run left on disk. */
  adopt(part: Part, share: Usage): void {
    this.count(part, share, 1);
  }

  /** Finishes `parts`, and returns new ones for the records of theirs that are still to be sent. */
  replace(parts: readonly Part[], batches: readonly Batch[], share: Usage): Part[] {
    const pieces = batches.map((batch) => this.create(batch, parts[0].queuedAt, share));
    this.store?.replace(parts, pieces);
    for (const part of parts) this.forget(part, share);
    for (const piece of pieces) this.spill(piece, share);
    return pieces;
  }

  /** Without a disk, parts that are to go together become one, so that they are not in memory twice. */
  merge(parts: readonly Part[], share: Usage): readonly Part[] {
    if (this.store || parts.length === 1) return parts;
    const { body, records, entries } = this.join(parts);
    const merged = { ...parts[0], body, records, entries, length: body.length };
    for (const part of parts) this.forget(part, share);
    this.count(merged, share, 1);
    return [merged];
  }

  /** Lets go of a part's bytes, if the disk has them. */
  unload(part: Part, share: Usage): void {
    if (this.store?.isSaved(part)) this.dropBody(part, share);
  }

  finish(part: Part, share: Usage): void {
    this.store?.finish(part);
    this.forget(part, share);
  }

  /** Joins parts of one route. The batch is valid until `close`, and lacks the parts that cannot be read. */
  open(parts: readonly Part[]): { batch: Batch; damaged: Part[]; close(): void } {
    const [first] = parts;
    const own = parts.length === 1 ? first.body : undefined;
    const { body, records, entries, damaged } = own ? { ...first, body: own, damaged: [] } : this.join(parts);
    const close = () => void (own || this.pool.release(body.buffer));
    return { batch: { route: first.route, body: viewOf(body), records, entries }, damaged, close };
  }

  private join(parts: readonly Part[]): { body: Pooled; records: number; entries: number; damaged: Part[] } {
    const { pool } = this;
    // Protobuf requests simply concatenate. Honeycomb's batches are arrays.
    const header = parts[0].route.format === 'events' ? ARRAY_HEADER_BYTES : 0;
    const buffer = pool.take(totalLength(parts));
    const counts = { records: 0, entries: 0 };
    const damaged: Part[] = [];
    let length = 0;
    for (const part of parts) {
      const body = part.body ?? this.store?.load(part);
      if (!body) {
        damaged.push(part);
        continue;
      }
      length += body.buffer.copy(buffer, length, length === 0 ? 0 : header, body.length);
      counts.records += part.records;
      counts.entries += part.entries;
      if (body !== part.body) pool.release(body.buffer);
    }
    if (header > 0) buffer.writeUInt32BE(counts.entries, 1);
    return { body: { buffer, length }, ...counts, damaged };
  }

  private create({ route, body, records, entries }: Batch, queuedAt: number, share: Usage): Part {
    const part = { route, records, entries, length: body.length, queuedAt, body: pooledCopy(this.pool, body) };
    this.count(part, share, 1);
    return part;
  }

  /** A backlog is kept only on disk, if there is one. */
  private spill(part: Part, share: Usage): void {
    if (this.residentBytes > this.limits().memoryBytes / 4) this.unload(part, share);
  }

  private forget(part: Part, share: Usage): void {
    this.dropBody(part, share);
    this.count(part, share, -1);
  }

  private dropBody(part: Part, share: Usage): void {
    if (!part.body) return;
    this.pool.release(part.body.buffer);
    part.body = undefined;
    this.residentBytes -= part.length;
    share.residentBytes -= part.length;
  }

  private count({ length, body }: Part, share: Usage, sign: 1 | -1): void {
    for (const usage of [this, share]) {
      usage.bytes += sign * length;
      usage.parts += sign;
      if (body) usage.residentBytes += sign * length;
    }
  }
}

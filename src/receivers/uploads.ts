import type { BufferPool } from '../base/buffer-pool.js';
import type { Clock } from '../base/clock.js';
import type { Room } from '../base/compression.js';
import { Refusal } from '../base/refusal.js';

/** An upload is stalled once it has gone this long without progress. */
const STALL_MS = 500;
/** Progress is this many bytes, and this share of what had arrived before, so that a dribble does not count. */
const MIN_PROGRESS_BYTES = 16 * 1024;
const MIN_PROGRESS_SHARE = 1 / 8;
/** As shares of the memory limit: what uploads may hold, and what is too little to evict before a request needs it. */
const UPLOADS_SHARE = 1 / 4;
const NEGLIGIBLE_SHARE = 1 / 32;

export interface MemoryState {
  readonly limit: number;
  readonly isPressed: boolean;
}

/** A body that is arriving, or that the relay is sending on. Only `Uploads` changes these fields. */
export class Upload {
  heldBytes = 0;
  progressAt = 0;
  /** The length at which it will next have made progress. */
  goalBytes = 0;

  /** `evict` must release the upload's buffer before it returns. */
  constructor(readonly evict: () => void) {}
}

/**
 * Shares memory among uploads. A stalled one is left alone while there is room. When there is not, those that have
 * gone longest without progress are evicted, and a request is refused only if none is stalled.
 */
export class Uploads implements Room {
  readonly pool: BufferPool;
  private heldBytes = 0;
  /** In the order of their last progress. */
  private readonly uploads = new Set<Upload>();

  constructor(
    private readonly room: Room,
    private readonly memory: MemoryState,
    private readonly clock: Clock,
  ) {
    this.pool = room.pool;
  }

  noteLength(upload: Upload, length: number): void {
    if (length < upload.goalBytes) return;
    upload.goalBytes = length + Math.max(MIN_PROGRESS_BYTES, length * MIN_PROGRESS_SHARE);
    upload.progressAt = this.clock.now();
    this.uploads.delete(upload);
    this.uploads.add(upload);
  }

  /** Throws a `Refusal` unless the upload may hold `bytes` in all. */
  makeRoom(upload: Upload, bytes: number): void {
    const maxBytes = UPLOADS_SHARE * this.memory.limit;
    const added = bytes - upload.heldBytes;
    while (this.heldBytes + added > maxBytes) {
      if (this.evictStalled(upload)) continue;
      // The largest counts for no more than half, so that it and the others do not shut each other out.
      let largest = bytes;
      for (const { heldBytes } of this.uploads) largest = Math.max(largest, heldBytes);
      if (this.heldBytes + added - largest <= maxBytes / 2) break;
      throw new Refusal('unavailable', 'too many requests are arriving at once; retry shortly');
    }
    this.admit(added, upload);
  }

  /** Notes that the upload now holds `bytes` in all. */
  charge(upload: Upload, bytes: number): void {
    this.heldBytes += bytes - upload.heldBytes;
    upload.heldBytes = bytes;
  }

  remove(upload: Upload): void {
    this.charge(upload, 0);
    this.uploads.delete(upload);
  }

  admit(bytes: number, requester?: Upload): void {
    const { memory } = this;
    // Otherwise other senders' traces would be decided early to make this room.
    while (this.heldBytes > NEGLIGIBLE_SHARE * memory.limit && memory.isPressed)
      if (!this.evictStalled(requester)) break;
    for (;;) {
      try {
        this.room.admit(bytes);
        return;
      } catch (error) {
        // A full queue or disk refuses too, and no eviction helps with those.
        const isShort = error instanceof Refusal && error.kind === 'unavailable' && memory.isPressed;
        if (!isShort || !this.evictStalled(requester)) throw error;
      }
    }
  }

  /** Returns whether there was one to evict. */
  private evictStalled(requester: Upload | undefined): boolean {
    for (const upload of this.uploads) {
      if (upload === requester) continue;
      if (this.clock.now() - upload.progressAt < STALL_MS) return false;
      this.remove(upload);
      upload.evict();
      return true;
    }
    return false;
  }
}

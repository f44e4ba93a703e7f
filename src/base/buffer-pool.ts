const SMALLEST = 256;
export const NO_BYTES: Buffer = Buffer.alloc(0);

/** Rounds up to one of eight sizes per power of two, which wastes at most an eighth. */
function capacityFor(size: number): number {
  if (size <= SMALLEST) return SMALLEST;
  const step = 1 << (28 - Math.clz32(size - 1));
  return Math.ceil(size / step) * step;
}

/**
 * Reuses buffers. Touching a fresh page costs more than parsing what is written to it, and large
 * short-lived buffers set off full garbage collections.
 */
export class BufferPool {
  /** Bytes handed out and not yet released. */
  usedBytes = 0;
  idleBytes = 0;
  private readonly idle = new Map<number, Buffer[]>();

  /** Idle buffers are let go to keep the sum of used and idle bytes under this. */
  maxBytes = Number.POSITIVE_INFINITY;
  private leastIdleBytes = 0;

  /** A buffer of at least `size` bytes, with old contents. */
  take(size: number): Buffer {
    const capacity = capacityFor(size);
    let buffer = this.idle.get(capacity)?.pop() ?? this.idle.get(capacityFor(capacity + 1))?.pop();
    if (buffer) this.idleBytes -= buffer.length;
    else {
      this.shed(this.maxBytes - this.usedBytes - capacity);
      buffer = Buffer.allocUnsafeSlow(capacity);
    }
    this.leastIdleBytes = Math.min(this.leastIdleBytes, this.idleBytes);
    this.usedBytes += buffer.length;
    return buffer;
  }

  /** Takes back a buffer that `take` returned. The caller must not touch it, or a view of it, again. */
  release(buffer: Buffer): void {
    if (buffer.length === 0) return;
    this.usedBytes -= buffer.length;
    this.idleBytes += buffer.length;
    const list = this.idle.get(buffer.length);
    if (list) list.push(buffer);
    else this.idle.set(buffer.length, [buffer]);
  }

  /** Lets go of half of what has not been needed since the last call. */
  trim(): void {
    this.shed(this.idleBytes - this.leastIdleBytes / 2);
    this.leastIdleBytes = this.idleBytes;
  }

  /** Drops from every size in turn, so that sizes which traffic no longer has make way. */
  private shed(idleBytesToKeep: number): void {
    while (this.idleBytes > Math.max(0, idleBytesToKeep)) {
      for (const list of this.idle.values())
        if (this.idleBytes > idleBytesToKeep) this.idleBytes -= list.pop()?.length ?? 0;
    }
  }
}

/** The first `length` bytes of a pooled buffer. */
export interface Pooled {
  readonly buffer: Buffer;
  readonly length: number;
}

export function viewOf({ buffer, length }: Pooled): Buffer {
  return buffer.subarray(0, length);
}

export function pooledCopy(pool: BufferPool, bytes: Uint8Array): Pooled {
  const buffer = pool.take(bytes.length);
  buffer.set(bytes);
  return { buffer, length: bytes.length };
}

import type { Readable } from 'node:stream';
import { BufferPool, NO_BYTES, type Pooled, pooledCopy, viewOf } from '../base/buffer-pool.js';
import { type Clock, systemClock } from '../base/clock.js';
import { type Codec, inflate, type Room, tooLarge } from '../base/compression.js';
import { noteGarbage } from '../base/garbage.js';
import { Refusal } from '../base/refusal.js';
import { type MemoryState, Upload, Uploads } from './uploads.js';

/**
 * A declared length is only the sender's word, so a buffer is at most twice what has arrived. A small body gets all
 * of its buffer once an eighth has arrived, which for a usual request is the first read, so it is never copied.
 */
const GROWTH = 2;
const SMALL_GROWTH = 8;
const SMALL_BODY_BYTES = 4 * 2 ** 20;
/** The most that freeing memory can make room for, as a share of the limit. */
const MAX_BODY_SHARE = 0.7;

/** By the names in `Content-Encoding` and `grpc-encoding`. */
const CODECS = new Map<string, Codec | 'none'>([
  ['', 'none'],
  ['identity', 'none'],
  ['gzip', 'gzip'],
  ['x-gzip', 'gzip'],
  ['zstd', 'zstd'],
  ['deflate', 'deflate'],
  ['zlib', 'deflate'],
  ['snappy', 'snappy'],
  ['x-snappy-framed', 'snappy'],
]);

export function compressionOf(name: string | string[] | undefined): Codec | 'none' {
  const codec = CODECS.get(
    String(name ?? '')
      .trim()
      .toLowerCase(),
  );
  if (codec) return codec;
  throw new Refusal('unsupported', 'this compression is not supported: use gzip, zstd, deflate, snappy or none');
}

/** What is known of a body before it is read. */
export interface Expectation {
  readonly maxBytes: number;
  readonly declaredBytes?: number | undefined;
  /** For a body that begins with a header of its own: that header's size, and how to read the length from it. */
  readonly prefix?: { readonly bytes: number; lengthOf(prefix: Buffer): number };
  /** Told, before the read fails, that the body is evicted. The caller must close its connection or stream. */
  onEvict(): void;
}

/** Reads request bodies into pooled buffers, within a limit on the bytes of all that are still arriving. */
export class BodyReader {
  private readonly room: Uploads;

  constructor(
    room: Room,
    private readonly memory: MemoryState,
    clock: Clock,
  ) {
    this.room = new Uploads(room, memory, clock);
  }

  read(stream: Readable, { maxBytes, declaredBytes, prefix, onEvict }: Expectation): Promise<Pooled> {
    return new Promise((resolve, reject) => {
      const body = { buffer: NO_BYTES, length: 0 };
      let head = NO_BYTES;
      let declared: number | undefined;
      let isOver = false;
      const upload = new Upload(() => {
        onEvict();
        finish(
          new Refusal('unavailable', 'the body was arriving too slowly, and its memory was needed; send it again'),
        );
      });
      const expect = (bytes: number | undefined) => {
        declared = bytes;
        this.checkLength(bytes ?? 0, maxBytes);
        // Asking for the declared bytes would have traces decided early for a body that may never come.
        this.room.admit(0);
      };
      const finish = (error?: unknown) => {
        if (isOver) return;
        isOver = true;
        this.room.remove(upload);
        if (error === undefined) return resolve(body);
        this.room.pool.release(body.buffer);
        // The listeners outlive a refusal, and must not keep the buffer from being collected.
        body.buffer = NO_BYTES;
        reject(error);
      };
      const take = (piece: Buffer) => {
        let rest = piece;
        if (prefix && head.length < prefix.bytes) {
          const missing = prefix.bytes - head.length;
          head = Buffer.concat([head, piece.subarray(0, missing)]);
          rest = piece.subarray(missing);
          if (head.length === prefix.bytes) expect(prefix.lengthOf(head));
        }
        const length = body.length + rest.length;
        if (length === 0) return;
        if (declared === undefined) this.checkLength(length, maxBytes);
        else if (length > declared) throw new Refusal('malformed', 'the body is longer than it declares');
        this.room.noteLength(upload, length);
        const capacity = this.capacityFor(length, body.buffer.length, declared, maxBytes);
        if (capacity > body.buffer.length) this.grow(body, upload, capacity);
        body.buffer.set(rest, body.length);
        body.length = length;
      };

      // The listener stays after a refusal, to drain the rest: many clients read no reply until they have sent all.
      stream.on('data', (piece: Buffer) => {
        noteGarbage(piece.length);
        try {
          if (!isOver) take(piece);
        } catch (error) {
          finish(error);
        }
      });
      stream.on('end', () => {
        const isWhole = body.length === (declared ?? body.length) && head.length === (prefix?.bytes ?? 0);
        finish(isWhole ? undefined : new Refusal('malformed', 'the body is shorter than it declares'));
      });
      const onClose = () =>
        isOver || finish(new Refusal('too-slow', 'the sender left or timed out before the body was whole'));
      stream.on('close', onClose).on('error', onClose);
      try {
        if (stream.destroyed) onClose();
        else expect(declaredBytes);
      } catch (error) {
        finish(error);
      }
    });
  }

  /** Lends a body to `send`, and then releases it. While `send` waits, the body can be evicted as a stalled upload is. */
  async lend<T>(body: Pooled, send: (bytes: Buffer, eviction: AbortSignal) => Promise<T>): Promise<T> {
    const eviction = new AbortController();
    const upload = new Upload(() => {
      eviction.abort();
      this.room.pool.release(body.buffer);
    });
    if (body.length > 0) this.room.noteLength(upload, body.length);
    this.room.charge(upload, body.buffer.length);
    try {
      return await send(viewOf(body), eviction.signal);
    } catch (error) {
      if (!eviction.signal.aborted) throw error;
      throw new Refusal(
        'unavailable',
        "the upstream had not answered, and the request's memory was needed; retry shortly",
      );
    } finally {
      this.room.remove(upload);
      if (!eviction.signal.aborted) this.room.pool.release(body.buffer);
    }
  }

  /** Releases the compressed body. */
  inflate(body: Pooled, codec: Codec | 'none', maxBytes: number): Pooled {
    if (codec === 'none' || body.length === 0) return body;
    try {
      return inflate(codec, viewOf(body), maxBytes, this.room);
    } finally {
      this.room.pool.release(body.buffer);
    }
  }

  /** Replaces a body by what `convert` makes of it. */
  convert(body: Pooled, convert: (bytes: Buffer) => Buffer): Pooled {
    const { pool } = this.room;
    let converted: Buffer;
    try {
      // What it is converted in, and the result, take about as much again.
      this.room.admit(body.length);
      converted = convert(viewOf(body));
    } finally {
      pool.release(body.buffer);
    }
    return pooledCopy(pool, converted);
  }

  /** Reads a small message from a body, and releases it. */
  decode<T>(body: Pooled, what: string, decode: (bytes: Buffer) => T): T {
    try {
      return decode(viewOf(body));
    } catch {
      throw new Refusal('malformed', `the body is not ${what}`);
    } finally {
      this.room.pool.release(body.buffer);
    }
  }

  private checkLength(length: number, maxBytes: number): void {
    const { limit } = this.memory;
    if (length > maxBytes) throw tooLarge(maxBytes);
    if (length <= MAX_BODY_SHARE * limit) return;
    throw new Refusal(
      'too-large',
      `the request needs ${length} bytes, too much for the memory limit of ${limit}; send smaller batches or raise the limit`,
    );
  }

  /** The buffer that a body should have once `length` bytes of it have arrived. */
  private capacityFor(length: number, capacity: number, declared: number | undefined, maxBytes: number): number {
    // As early as may be, while there is little to copy.
    if (declared !== undefined && declared <= length * (declared <= SMALL_BODY_BYTES ? SMALL_GROWTH : GROWTH))
      return declared;
    if (length <= capacity) return capacity;
    const most = declared === undefined ? Math.min(maxBytes, MAX_BODY_SHARE * this.memory.limit) : declared / GROWTH;
    return Math.floor(Math.min(GROWTH * length, most));
  }

  private grow(body: { buffer: Buffer; length: number }, upload: Upload, capacity: number): void {
    const old = body.buffer;
    this.room.makeRoom(upload, capacity);
    body.buffer = this.room.pool.take(capacity);
    if (body.length > 0) old.copy(body.buffer, 0, 0, body.length);
    this.room.pool.release(old);
    this.room.charge(upload, body.buffer.length);
  }
}

/** For health checks and questions, which must be answered also when spans are refused. */
export const smallBodies = new BodyReader(
  { pool: Object.assign(new BufferPool(), { maxBytes: 2 ** 20 }), admit() {} },
  { limit: 64 * 2 ** 20, isPressed: false },
  systemClock,
);

import type { Readable } from 'node:stream';
import { BufferPool, NO_BYTES, type Pooled, pooledCopy, viewOf } from '../base/buffer-pool.js';
import { type Codec, inflate, type Room, tooLarge } from '../base/compression.js';
import { noteGarbage } from '../base/garbage.js';
import { Refusal } from '../base/refusal.js';

/** A body's buffer grows to at most this many times what has arrived: a declared length is only the sender's word. */
const TRUST = 16;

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
}

/** Reads request bodies into pooled buffers, within a limit on the bytes of all that are still arriving. */
export class BodyReader {
  inFlightBytes = 0;

  constructor(
    private readonly room: Room,
    private readonly maxInFlightBytes: () => number,
  ) {}

  read(stream: Readable, { maxBytes, declaredBytes, prefix }: Expectation): Promise<Pooled> {
    return new Promise((resolve, reject) => {
      const body = { buffer: NO_BYTES, length: 0 };
      let head = NO_BYTES;
      let declared: number | undefined;
      let isOver = false;
      const expect = (bytes: number | undefined) => {
        declared = bytes;
        if (bytes !== undefined && bytes > maxBytes) throw tooLarge(maxBytes);
        this.room.admit(bytes ?? 0);
      };
      const finish = (error?: unknown) => {
        if (isOver) return;
        isOver = true;
        this.inFlightBytes -= body.buffer.length;
        if (error === undefined) return resolve(body);
        this.room.pool.release(body.buffer);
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
        if (length > (declared ?? maxBytes)) {
          throw declared === undefined
            ? tooLarge(maxBytes)
            : new Refusal('malformed', 'the body is longer than it declares');
        }
        if (length > body.buffer.length)
          this.grow(body, declared === undefined ? Math.min(2 * length, maxBytes) : Math.min(TRUST * length, declared));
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

  private grow(body: { buffer: Buffer; length: number }, capacity: number): void {
    const old = body.buffer;
    const others = this.inFlightBytes - old.length;
    if (others > 0 && others + capacity > this.maxInFlightBytes()) {
      throw new Refusal('unavailable', 'too many requests are arriving at once; retry shortly');
    }
    this.room.admit(capacity - old.length);
    body.buffer = this.room.pool.take(capacity);
    if (body.length > 0) old.copy(body.buffer, 0, 0, body.length);
    this.room.pool.release(old);
    this.inFlightBytes = others + body.buffer.length;
  }
}

/** For health checks and questions, which must be answered also when spans are refused. */
export const smallBodies = new BodyReader(
  { pool: Object.assign(new BufferPool(), { maxBytes: 2 ** 20 }), admit() {} },
  () => 16 * 2 ** 20,
);

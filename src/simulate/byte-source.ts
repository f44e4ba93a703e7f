import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { Decompress } from 'fzstd';
import { encodingOf } from '../base/encoding.js';
import { ZSTD_MAGIC } from '../base/zstd.js';

type Pieces = AsyncIterable<Uint8Array>;

/** A stream of bytes that can be looked ahead in. */
export class ByteSource {
  /** What has been read and not yet taken. */
  head: Buffer = Buffer.alloc(0);
  private readonly pieces: AsyncIterator<Uint8Array>;

  constructor(pieces: Pieces) {
    this.pieces = pieces[Symbol.asyncIterator]();
  }

  /** Resolves to whether `head` has that many bytes; if not, it has all that were left. */
  async fill(bytes: number): Promise<boolean> {
    const read: Uint8Array[] = [this.head];
    for (let length = this.head.length; length < bytes; length += read[read.length - 1].length) {
      const { done, value } = await this.pieces.next();
      if (done) break;
      read.push(value);
    }
    if (read.length > 1) this.head = Buffer.concat(read);
    return this.head.length >= bytes;
  }

  /** Doubles what is in hand, so that looking for the end of something long takes linear time. Resolves to whether it got more. */
  async fillMore(): Promise<boolean> {
    const before = this.head.length;
    await this.fill(2 * before + 1);
    return this.head.length > before;
  }

  take(bytes: number): Buffer {
    const taken = this.head.subarray(0, bytes);
    this.head = this.head.subarray(bytes);
    return taken;
  }

  async *rest(): Pieces {
    while (await this.fill(1)) yield this.take(this.head.length);
  }
}

export function isZstd(head: Buffer): boolean {
  return head.length >= 4 && head.readUInt32LE(0) === ZSTD_MAGIC;
}

/** Undoes compression and UTF-16, and drops a byte-order mark. */
export async function decoded(pieces: Pieces): Promise<ByteSource> {
  const source = new ByteSource(pieces);
  await source.fill(8);
  const { head } = source;
  if (head[0] === 0x1f && head[1] === 0x8b)
    return decoded(pipeline(Readable.from(source.rest()), createGunzip({ chunkSize: 2 ** 18 }), () => {}));
  if (isZstd(head)) return decoded(unzstd(source.rest()));
  const encoding = encodingOf(head);
  // A length prefix has zero bytes too.
  if (encoding !== 'utf-8' && /^\s*([[{]|$)/.test(new TextDecoder(encoding).decode(head)))
    return new ByteSource(asUtf8(source.rest(), encoding));
  if (head[0] === 0xef && head[1] === 0xbb && head[2] === 0xbf) source.take(3);
  return source;
}

/** Slower than the zstd that the server uses, but that cannot stream on Node 20. */
async function* unzstd(pieces: Pieces): Pieces {
  const output: Uint8Array[] = [];
  const inflater = new Decompress((piece) => output.push(piece.slice()));
  for await (const piece of pieces) {
    inflater.push(piece);
    yield* output.splice(0);
  }
  inflater.push(new Uint8Array(), true);
  yield* output;
}

async function* asUtf8(pieces: Pieces, encoding: string): Pieces {
  const decoder = new TextDecoder(encoding);
  for await (const piece of pieces) yield Buffer.from(decoder.decode(piece, { stream: true }));
}

const [CR, LF] = [0x0d, 0x0a];

/** Makes a line feed of each carriage return that ends a line by itself. It changes the pieces in place. */
export async function* withLineFeeds(pieces: Pieces): Pieces {
  let endedInReturn = false;
  for await (const piece of pieces) {
    const rest: Uint8Array = endedInReturn && piece[0] === LF ? piece.subarray(1) : piece;
    endedInReturn = rest.at(-1) === CR;
    for (let at = rest.indexOf(CR); at >= 0; at = rest.indexOf(CR, at + 1)) if (rest[at + 1] !== LF) rest[at] = LF;
    yield rest;
  }
}

import { isUtf8 } from 'node:buffer';
import { decompress } from 'fzstd';
import { Refusal } from '../base/refusal.js';
import { type Request, requestFromJson } from '../formats/any-json.js';
import { JsonCursor } from '../formats/json-cursor.js';
import { FieldReader } from '../formats/otlp/wire.js';
import { Scanner } from '../formats/scanner.js';
import { ByteSource, decoded, isZstd, withLineFeeds } from './byte-source.js';

/** One request of a capture. */
export interface Piece {
  /** For messages: a line number, or a count of requests. */
  readonly place: string;
  /** Throws a `Refusal` if it is bad. */
  read(): Request;
}

const NEWLINE = 0x0a;
/** A protobuf request larger than this is read a few resources at a time. */
const PROTOBUF_SLICE_BYTES = 128 * 2 ** 20;
const MAX_PIECE_BYTES = 2 ** 30;

/** Streams the requests of a file, whose kind is told by its content. */
export async function* readCapture(pieces: AsyncIterable<Uint8Array>): AsyncGenerator<Piece> {
  const source = await decoded(pieces);
  await source.fill(512);
  const head = source.head.subarray(0, 512);
  const isText =
    /^\s*[\x20-\x7e]/.test(head.toString('latin1')) &&
    head.every((byte) => byte >= 0x20 || byte === NEWLINE || byte === 0x0d || byte === 0x09);
  if (head.length === 0) throw new Error('it is empty');
  if (isText) yield* jsonValues(new ByteSource(withLineFeeds(source.rest())));
  else if (head[0] < NEWLINE) yield* framed(source);
  else if (head[0] === NEWLINE) yield* protobuf(source);
  else if (head[0] >> 4 === 9 || head[0] === 0xdc || head[0] === 0xdd) {
    await source.fill(MAX_PIECE_BYTES);
    yield { place: ' request 1', read: () => ({ format: 'events', bytes: source.head }) };
  } else throw new Error('it is not OTLP JSON or protobuf, nor Honeycomb events, plain or in gzip or zstd');
}

async function takeLine(source: ByteSource): Promise<Buffer> {
  while (!source.head.includes(NEWLINE) && source.head.length < MAX_PIECE_BYTES && (await source.fillMore()));
  return source.take(source.head.indexOf(NEWLINE) + 1 || source.head.length);
}

function fromJson(json: Buffer): Request {
  if (!isUtf8(json)) throw new Refusal('malformed', 'it has a character that is not UTF-8: save the file as UTF-8');
  return requestFromJson(json);
}

/** A value is one line, unless its first line only opens it, as a pretty-printer writes. */
async function* jsonValues(source: ByteSource): AsyncGenerator<Piece> {
  for (let line = 1; await source.fill(1); line++) {
    const first = await takeLine(source);
    const start = first.toString('latin1', 0, 200);
    if (first.length <= 200 && start.trim() === '') continue;
    if (!/[[{]\s*$/.test(first.toString('latin1', Math.max(0, first.length - 20))) || first.length > 200) {
      yield { place: `${line}`, read: () => fromJson(first) };
      continue;
    }
    source.head = Buffer.concat([first, source.head]);
    // A line of JSON Lines that was cut short may end like this too.
    const length = (await valueLength(source)) ?? (/^[\s[{]+$/.test(start) ? await restLength(source) : first.length);
    const value = source.take(length);
    const firstLine = line;
    line += countLines(value) - 1;
    yield pieceOfLines(value, firstLine);
  }
}

/** A fault inside a value of many lines is named by its own line. */
function pieceOfLines(value: Buffer, firstLine: number): Piece {
  const piece = {
    place: `${firstLine}`,
    read() {
      try {
        return fromJson(value);
      } catch (error) {
        const offset = Number(/at byte (\d+)/.exec(String(error))?.[1] ?? 0);
        piece.place = `${firstLine + countLines(value.subarray(0, Math.min(offset, value.length - 1)))}`;
        throw error;
      }
    },
  };
  return piece;
}

function countLines(bytes: Buffer): number {
  let lines = 0;
  for (let at = bytes.indexOf(NEWLINE); at >= 0; at = bytes.indexOf(NEWLINE, at + 1)) lines++;
  return lines;
}

async function restLength(source: ByteSource): Promise<number> {
  await source.fill(MAX_PIECE_BYTES);
  return source.head.length;
}

/** Undefined if the value is broken or never ends. */
async function valueLength(source: ByteSource): Promise<number | undefined> {
  do {
    const cursor = new JsonCursor(source.head, false);
    try {
      cursor.skipValue(0);
      return cursor.at;
    } catch {
      // A fault on the last line in hand may only be the end of what has been read.
      if (source.head.includes(NEWLINE, cursor.at)) return undefined;
    }
  } while (source.head.length < MAX_PIECE_BYTES && (await source.fillMore()));
  return undefined;
}

const scanner = new Scanner();

/** Protobuf does not say what it is. Logs, read as spans, have the wrong wire types. */
function fromProtobuf(bytes: Buffer): Request {
  let fault: unknown;
  for (const format of ['traces', 'logs', 'metrics'] as const) {
    try {
      scanner.scan(format, bytes);
      return { format, bytes };
    } catch (error) {
      fault ??= error;
    }
  }
  throw fault;
}

/** The Collector's file exporter: each request behind its length, and perhaps compressed by itself. */
async function* framed(source: ByteSource): AsyncGenerator<Piece> {
  for (let number = 1; await source.fill(1); number++) {
    const length = (await source.fill(4)) ? source.take(4).readUInt32BE() : Number.POSITIVE_INFINITY;
    if (length > MAX_PIECE_BYTES || !(await source.fill(length))) throw new Error(`request ${number} is cut short`);
    const frame = source.take(length);
    const bytes = isZstd(frame) ? Buffer.from(decompress(frame)) : frame;
    yield { place: ` request ${number}`, read: () => (bytes[0] === 0x7b ? fromJson(bytes) : fromProtobuf(bytes)) };
  }
}

async function* protobuf(source: ByteSource): AsyncGenerator<Piece> {
  for (let number = 1; await source.fill(1); number++) {
    let length = 0;
    for (let wanted = PROTOBUF_SLICE_BYTES; length === 0; wanted *= 2) {
      length =
        (await source.fill(wanted)) && wanted < MAX_PIECE_BYTES ? wholeFieldsLength(source.head) : source.head.length;
    }
    const bytes = source.take(length);
    yield { place: ` request ${number}`, read: () => fromProtobuf(bytes) };
  }
}

function wholeFieldsLength(bytes: Buffer): number {
  let length = 0;
  try {
    for (const reader = new FieldReader(bytes); reader.next(); ) length = reader.end;
  } catch {}
  return length;
}

import { MsgpackReader } from './honeycomb/msgpack.js';
import { JsonCursor } from './json-cursor.js';
import { countMsgpackValues, MAX_RECORD_VALUES } from './limits.js';
import { toJson } from './otlp/any-value.js';
import { otlpFromJson } from './otlp/from-json.js';
import { isDecodable, otlpToJson } from './otlp/to-json.js';
import type { Format } from './record.js';

// A line of a set-aside file is an OTLP JSON request with one more key in front, which other readers ignore.

/** Why a request was set aside, and whose it is. */
export interface SetAsideNote {
  readonly time: string;
  readonly reason: string;
  readonly format: Format;
  readonly headers?: Readonly<Record<string, string>>;
  readonly dataset?: string;
  /** For a request as it was received: its Honeycomb key, which only a Honeycomb exporter sends. */
  readonly key?: string;
  /** The request's own bytes in base64, where JSON cannot stand for them. */
  readonly body?: string;
}

const OPENING = '{"tailrace":';

/** Larger requests are not worth the memory that JSON takes. */
const MAX_READABLE_BYTES = 4 * 2 ** 20;

/** With `isOpaque`, the request is not decoded, as decoding may be what fails. */
export function setAsideLine(note: SetAsideNote, body: Buffer, isOpaque: boolean): Buffer {
  const { format } = note;
  const line = (head: SetAsideNote, rest: string) => Buffer.from(`${OPENING}${JSON.stringify(head)}${rest}\n`);
  const exact = (rest: string) => line({ ...note, body: body.toString('base64') }, rest);
  try {
    if (isOpaque || body.length > MAX_READABLE_BYTES) return exact('}');
    // Events are shown as JSON for people to read, but that loses which numbers are integers.
    if (format === 'events')
      return exact(
        countMsgpackValues(body) > MAX_RECORD_VALUES
          ? '}'
          : `,"events":${toJson(new MsgpackReader(body).decodeNext(), true)}}`,
      );
    if (!isDecodable(format, body)) return exact('}');
    const json = line(note, `,${JSON.stringify(otlpToJson(format, body)).slice(1)}`);
    // Throws unless it can be read back.
    otlpFromJson(format, json);
    return json;
  } catch {
    return exact('}');
  }
}

/** Undefined for any other JSON. */
export function setAsideNoteOf(json: Buffer): SetAsideNote | undefined {
  if (json.toString('latin1', 0, OPENING.length) !== OPENING) return undefined;
  const cursor = new JsonCursor(json.subarray(OPENING.length), false);
  cursor.skipValue(0);
  return JSON.parse(cursor.bytes.toString('utf8', 0, cursor.at));
}

import { MsgpackReader } from './honeycomb/msgpack.js';
import { JsonCursor } from './json-cursor.js';
import { toJson } from './otlp/any-value.js';
import { otlpFromJson } from './otlp/from-json.js';
import { otlpToJson } from './otlp/to-json.js';
import type { Format } from './record.js';

// A line of a set-aside file is an OTLP JSON request with one more key in front, which other readers ignore.

/** Why a request was set aside, and whose it is. */
export interface SetAsideNote {
  readonly time: string;
  readonly reason: string;
  readonly format: Format;
  readonly headers?: Readonly<Record<string, string>>;
  readonly dataset?: string;
  /** The request's own bytes in base64, where JSON cannot stand for them. */
  readonly body?: string;
}

const OPENING = '{"tailrace":';

export function setAsideLine(note: SetAsideNote, body: Buffer): Buffer {
  const { format } = note;
  const exact = { ...note, body: body.toString('base64') };
  const line = (head: SetAsideNote, rest: string) => Buffer.from(`${OPENING}${JSON.stringify(head)}${rest}\n`);
  try {
    // Events are shown as JSON for people to read, but that loses which numbers are integers.
    if (format === 'events') return line(exact, `,"events":${toJson(new MsgpackReader(body).decodeNext(), true)}}`);
    const json = line(note, `,${JSON.stringify(otlpToJson(format, body)).slice(1)}`);
    // Throws unless it can be read back.
    otlpFromJson(format, json);
    return json;
  } catch {
    return line(exact, '}');
  }
}

/** Undefined for any other JSON. */
export function setAsideNoteOf(json: Buffer): SetAsideNote | undefined {
  if (json.toString('latin1', 0, OPENING.length) !== OPENING) return undefined;
  const cursor = new JsonCursor(json.subarray(OPENING.length), false);
  cursor.skipValue(0);
  return JSON.parse(cursor.bytes.toString('utf8', 0, cursor.at));
}

import { Refusal } from '../base/refusal.js';
import { msgpackFromJson } from './honeycomb/from-json.js';
import { CLOSE_OBJECT, JsonCursor, OPEN_ARRAY, OPEN_OBJECT } from './json-cursor.js';
import { otlpFromJson } from './otlp/from-json.js';
import type { Format } from './record.js';
import { type SetAsideNote, setAsideNoteOf } from './set-aside.js';

export interface Request {
  readonly format: Format;
  /** Valid until the next is read. */
  readonly bytes: Buffer;
  /** Present if an exporter set the request aside. */
  readonly note?: SetAsideNote;
}

/** Tells by its content what a JSON value is: an OTLP request, a Honeycomb batch, one entry of a batch, or a bare event. */
export function requestFromJson(json: Buffer): Request {
  const note = setAsideNoteOf(json);
  if (note) {
    const { format, body } = note;
    return {
      format,
      note,
      bytes: format === 'events' || body ? Buffer.from(body ?? '', 'base64') : otlpFromJson(format, json),
    };
  }
  const cursor = new JsonCursor(json);
  const isList = cursor.peek() === OPEN_ARRAY;
  const events = (...pieces: (string | Buffer)[]) =>
    ({ format: 'events', bytes: msgpackFromJson(Buffer.concat(pieces.map((piece) => Buffer.from(piece)))) }) as const;
  if (isList && !cursor.enter(OPEN_ARRAY, 0)) return events(json);
  const keys = new Set<string>();
  for (let more = cursor.enter(OPEN_OBJECT, 0); more; more = cursor.next(CLOSE_OBJECT)) {
    cursor.key();
    const kind = /^resource_?(spans|logs|metrics)$/i.exec(cursor.text())?.[1].toLowerCase();
    const signal = kind === 'spans' ? 'traces' : (kind as 'logs' | 'metrics' | undefined);
    if (signal && isList) throw new Refusal('malformed', 'a list of OTLP requests: put each on a line of its own');
    if (signal) return { format: signal, bytes: otlpFromJson(signal, json) };
    keys.add(cursor.text());
    cursor.skipValue(1);
  }
  if (keys.has('batches'))
    return {
      format: 'traces',
      bytes: otlpFromJson('traces', Buffer.from(json.toString().replace('"batches"', '"resourceSpans"'))),
    };
  if (keys.has('data')) return isList ? events(json) : events('[', json, ']');
  const bare: Record<string, unknown>[] = [JSON.parse(json.toString())].flat();
  return events(JSON.stringify(bare.map((data) => ({ time: data?.Timestamp ?? data?.timestamp ?? data?.time, data }))));
}

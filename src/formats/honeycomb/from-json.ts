import { malformed } from '../../base/refusal.js';
import { CLOSE_ARRAY, CLOSE_OBJECT, JsonCursor, OPEN_ARRAY, OPEN_OBJECT, QUOTE } from '../json-cursor.js';
import { ARRAY, MAP, MsgpackReader, MsgpackWriter } from './msgpack.js';

const out = new MsgpackWriter();
const single = new MsgpackWriter();
/** A double holds every integer of this many digits. */
const EXACT_DIGITS = 15;

/** Turns JSON into msgpack. The result is valid until the next call. */
export function msgpackFromJson(json: Buffer, maxBytes?: number): Buffer {
  const cursor = new JsonCursor(json);
  out.reset(maxBytes);
  writeValue(cursor, 0, false);
  cursor.finish();
  return out.finish();
}

function writeValue(cursor: JsonCursor, depth: number, isTime: boolean): void {
  const code = cursor.peek();
  if (code === QUOTE) {
    cursor.string();
    writeToken(cursor);
  } else if (code === OPEN_OBJECT || code === OPEN_ARRAY) {
    const isObject = code === OPEN_OBJECT;
    const opened = out.open(isObject ? MAP : ARRAY);
    let count = 0;
    for (let more = cursor.enter(code, depth); more; more = cursor.next(isObject ? CLOSE_OBJECT : CLOSE_ARRAY)) {
      if (isObject) {
        cursor.key();
        writeToken(cursor);
      }
      writeValue(
        cursor,
        depth + 1,
        isObject && depth === 1 && cursor.end - cursor.start === 4 && cursor.text() === 'time',
      );
      count++;
    }
    out.close(opened, count);
  } else if (cursor.literal('true')) out.scalar(true);
  else if (cursor.literal('false')) out.scalar(false);
  else if (cursor.literal('null')) out.scalar(null);
  else writeNumber(cursor, isTime);
}

function writeToken({ token, start, end }: JsonCursor): void {
  out.stringHeader(end - start);
  out.range(token, start, end);
}

/** Numbers become floats, as in Refinery, except an integer that a float would change. */
function writeNumber(cursor: JsonCursor, isTime: boolean): void {
  const isInteger = cursor.number();
  const text = cursor.text();
  const value = Number(text);
  if (isTime && text.length <= 20) writeToken(cursor);
  else if (isInteger && text.length > EXACT_DIGITS && text.length <= 20 && !Number.isSafeInteger(value))
    out.integer(BigInt(text));
  else if (Number.isFinite(value)) out.float(value);
  else throw cursor.fail('a number is too large');
}

/** Makes a batch of one from an event's msgpack fields and the headers that came with it. Valid until the next call. */
export function batchOfOne(data: Buffer, time: string, sampleRate: string): Buffer {
  const reader = new MsgpackReader(data);
  if (reader.next() !== MAP) throw malformed('an event must be a map', 0);
  single.reset().close(single.open(ARRAY), 1);
  single.close(single.open(MAP), 3);
  for (const text of ['time', time, 'samplerate', sampleRate, 'data']) single.string(text);
  single.bytes(data);
  return single.finish();
}

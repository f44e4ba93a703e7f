import { NO_BYTES } from '../../base/buffer-pool.js';
import type { Item } from '../item.js';
import { MsgpackReader, type Timestamp } from './msgpack.js';

/** Go's zero time, which Refinery sends for an event that has none. */
export const NO_TIME: Timestamp = { seconds: -62_135_596_800, nanos: 0 };
const LAST_SECOND = 253_402_300_799;

const RFC_3339 = /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:[.,](\d+))?(Z|[+-]\d\d:\d\d)$/i;
/** Seconds with a fraction, or ten digits of seconds that run on into one: milliseconds, microseconds or nanoseconds. */
const EPOCH = /^(?:(\d{1,11})\.(\d*)|(\d{1,10})(\d*))$/;

export function parseTime(text: string): Timestamp | undefined {
  const dated = RFC_3339.exec(text);
  const epoch = dated ? null : EPOCH.exec(text);
  const seconds = dated ? Date.parse(dated[1] + dated[3]) / 1e3 : Number(epoch?.[1] ?? epoch?.[3]);
  const fraction = dated?.[2] ?? epoch?.[2] ?? epoch?.[4] ?? '';
  return Number.isNaN(seconds) ? undefined : { seconds, nanos: Number(fraction.slice(0, 9).padEnd(9, '0')) };
}

const reader = new MsgpackReader(NO_BYTES);

/** When an item began, if it says. */
export function timeOf({ kind, bytes, startTimeAt, end }: Item): Timestamp | undefined {
  if (kind !== 'event') {
    const nanos = startTimeAt === 0 ? 0n : bytes.readBigUInt64LE(startTimeAt);
    return { seconds: Number(nanos / 1_000_000_000n), nanos: Number(nanos % 1_000_000_000n) };
  }
  if (startTimeAt === 0) return undefined;
  reader.reset(bytes, startTimeAt, end).next();
  const time = reader.timestamp() ?? parseTime(String(reader.scalar()));
  // A backend refuses a whole batch for one time that is out of range.
  return time && time.nanos < 1e9 && time.seconds > NO_TIME.seconds && time.seconds <= LAST_SECOND ? time : undefined;
}

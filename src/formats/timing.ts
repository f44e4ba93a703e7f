import { timeOf } from './honeycomb/time.js';
import type { Item } from './item.js';
import { epochMs, nanosBetween } from './otlp/generated-fields.js';
import type { TraceView } from './trace-reader.js';

/** When an item began, in epoch milliseconds; 0 if it does not say. */
function startMs(trace: TraceView, position: number): number {
  const item = trace.open(trace.items[position]);
  if (item.kind !== 'event') return epochMs(item.bytes, item.startTimeAt);
  const time = timeOf(item);
  return time ? time.seconds * 1e3 + time.nanos / 1e6 : 0;
}

export function endMs(trace: TraceView, position: number): number {
  const start = startMs(trace, position);
  return start && start + (Number(trace.value(position, trace.durationField)) || 0);
}

/** From the earliest start of a span to the latest end. */
export function traceDurationMs(trace: TraceView): number {
  let base: Item | undefined;
  let baseMs = 0;
  let [earliest, latest] = [Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY];
  for (let position = 0; position < trace.size; position++) {
    const item = trace.items[position];
    const beganMs = item.kind === 'span' || item.kind === 'event' ? startMs(trace, position) : 0;
    if (beganMs === 0) continue;
    if (!base) [base, baseMs] = [item, beganMs];
    // From the first span, and in whole nanoseconds: epoch milliseconds are too coarse to compare with a threshold.
    if (item.kind === 'span' && base.kind === 'span' && item.endTimeAt !== 0) {
      earliest = Math.min(earliest, nanosBetween(base.bytes, base.startTimeAt, item.bytes, item.startTimeAt));
      latest = Math.max(latest, nanosBetween(base.bytes, base.startTimeAt, item.bytes, item.endTimeAt));
    } else {
      earliest = Math.min(earliest, Math.round((beganMs - baseMs) * 1e3) * 1e3);
      latest = Math.max(latest, Math.round((endMs(trace, position) - baseMs) * 1e3) * 1e3);
    }
  }
  return base ? (latest - earliest) / 1e6 : 0;
}

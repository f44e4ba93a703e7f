import { timeOf } from '../formats/honeycomb/time.js';
import type { Item } from '../formats/item.js';
import { epochMs } from '../formats/otlp/generated-fields.js';
import type { TraceReader } from '../formats/trace-reader.js';

/** When an item began, in epoch milliseconds; 0 if it does not say. */
function startMs(trace: TraceReader, position: number): number {
  const item = trace.open(trace.items[position]);
  if (item.kind !== 'event') return epochMs(item.bytes, item.startTimeAt);
  const time = timeOf(item);
  return time ? time.seconds * 1e3 + time.nanos / 1e6 : 0;
}

const durationMs = (trace: TraceReader, position: number) => Number(trace.value(position, trace.durationField)) || 0;

export function endMs(trace: TraceReader, position: number): number {
  const start = startMs(trace, position);
  return start && start + durationMs(trace, position);
}

/** In whole nanoseconds, since epoch milliseconds are too coarse to compare with a threshold. */
function nanosOf(trace: TraceReader, position: number, item: Item, edge: 'start' | 'end'): bigint {
  if (item.kind === 'span') return item.bytes.readBigUInt64LE((edge === 'end' && item.endTimeAt) || item.startTimeAt);
  const { seconds = 0, nanos = 0 } = timeOf(item) ?? {};
  const elapsed = edge === 'end' ? Math.round(durationMs(trace, position) * 1e3) : 0;
  return BigInt(seconds) * 1_000_000_000n + BigInt(nanos) + (Number.isFinite(elapsed) ? BigInt(elapsed) * 1000n : 0n);
}

/** The earliest start, or the latest end, of the spans in hand. Undefined if none has a time. */
export function outermostNanos(trace: TraceReader, edge: 'start' | 'end'): bigint | undefined {
  let outermost: bigint | undefined;
  for (let position = 0; position < trace.size; position++) {
    const item = trace.items[position];
    if ((item.kind !== 'span' && item.kind !== 'event') || startMs(trace, position) === 0) continue;
    const nanos = nanosOf(trace, position, item, edge);
    if (outermost === undefined || (edge === 'start' ? nanos < outermost : nanos > outermost)) outermost = nanos;
  }
  return outermost;
}

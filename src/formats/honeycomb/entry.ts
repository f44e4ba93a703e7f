import type { MsgpackWriter, Timestamp } from './msgpack.js';

const THREE_PAIRS = 0x83;
const SAMPLE_RATE_MARKER = 0xaa;

/**
 * Writes the start of a batch entry, up to where its data goes. An entry made from a span event or link
 * has its `samplerate` first: the order means nothing to a backend, and lets a batch say for itself
 * which of its entries are spans, however it was split or stored.
 */
export function writeEntryHead(out: MsgpackWriter, time: Timestamp, sampleRate: number, isAnnotation = false): void {
  out.byte(THREE_PAIRS);
  if (isAnnotation) writeRate(out, sampleRate);
  out.string('time');
  out.timestamp(time);
  if (!isAnnotation) writeRate(out, sampleRate);
  out.string('data');
}

function writeRate(out: MsgpackWriter, sampleRate: number): void {
  out.string('samplerate');
  out.integer(sampleRate);
}

export function isAnnotationEntry(batch: Buffer, entryStart: number): boolean {
  return batch[entryStart + 1] === SAMPLE_RATE_MARKER;
}

import { getOrAdd } from '../base/maps.js';
import { sum } from '../base/numbers.js';
import { Refusal } from '../base/refusal.js';
import { SPAN_NAME } from '../formats/otlp/tags.js';
import { FieldReader } from '../formats/otlp/wire.js';
import {
  type Arrival,
  END,
  FLAG_BITS,
  INDEX_WIDTH,
  ITEMS,
  type RecordIndex,
  START,
  TRAITS,
  UNTRACED,
} from '../formats/record.js';
import { sameId } from '../tables/id-index.js';
import type { Outlet } from './outlet.js';

/** What a stamp adds to a record, and what Honeycomb's own fields add to an item, roughly. */
const STAMP_BYTES = 200;
const EVENT_BYTES = 400;
/** An OTLP batch has its envelopes once, and about this many records. */
const RECORDS_PER_ENVELOPE = 256;
const MAX_RECORD_BYTES = 2 ** 30;
/** Writing more than this would hold up the node for seconds. */
const MAX_REQUEST_BYTES = 2 ** 31;
/** Below this, a span's name cannot matter. */
const LARGE_SPAN_BYTES = 4096;

/**
 * Estimates what records will become if they are kept. That can be thousands of times what came in, since each
 * Honeycomb event repeats its resource, its scope and its span's name.
 */
export class OutputSize {
  /** For each record of the last request. */
  bytes = new Int32Array(1024);
  total = 0;
  /** The size of `AdditionalAttributes` and the like. */
  constantBytes = 0;
  private readonly copies: number;
  private readonly eventCopies: number;

  constructor(outlets: readonly Outlet[]) {
    this.copies = Math.max(1, outlets.length);
    this.eventCopies = outlets.filter(({ repeatsEnvelopes }) => repeatsEnvelopes).length;
  }

  measure({ format, origin, body }: Arrival, { rows, count, envelopes }: RecordIndex): void {
    if (count > this.bytes.length || this.bytes.length > 64 * Math.max(count, 1024))
      this.bytes = new Int32Array(Math.max(2 * count, 1024));
    const { bytes, copies, eventCopies } = this;
    const stamp = STAMP_BYTES + this.constantBytes;
    const perEvent = EVENT_BYTES + this.constantBytes + origin.userAgent.length;
    let total = 0;
    for (let record = 0, row = 0, number = -1, envelope = 0; record < count; record++, row += INDEX_WIDTH) {
      const items = rows[row + ITEMS];
      const size = rows[row + END] - rows[row + START];
      const isSameEnvelope = rows[row + TRAITS] >> FLAG_BITS === number;
      if (!isSameEnvelope) {
        number = rows[row + TRAITS] >> FLAG_BITS;
        envelope = envelopes.length > 0 ? envelopes[number].length : 0;
      }
      // Traces leave apart, so each may have to bring its envelope along.
      const follows = isSameEnvelope && (rows[row + TRAITS] & UNTRACED || sameId(rows, row, rows, row - INDEX_WIDTH));
      let output =
        copies *
        (size + (rows[row + TRAITS] & UNTRACED ? 0 : stamp) + (follows ? envelope / RECORDS_PER_ENVELOPE : envelope));
      output += eventCopies * items * (envelope + perEvent);
      if (items > 1 && size > LARGE_SPAN_BYTES && format === 'traces')
        output += copies * (items - 1) * nameBytes(body.buffer, rows[row + START], rows[row + END]);
      bytes[record] = Math.min(output, MAX_RECORD_BYTES);
      total += bytes[record];
    }
    this.total = total;
  }

  /** Throws a `Refusal` if the last request adds more than `maxBytes` to what came in of any one trace, which leaves in one go. */
  check({ rows, count }: RecordIndex, maxBytes: number): void {
    if (this.total <= maxBytes) return;
    const byTrace = new Map<string, number[]>();
    for (let record = 0, row = 0; record < count; record++, row += INDEX_WIDTH) {
      const id = rows[row + TRAITS] & UNTRACED ? '' : rows.subarray(row, row + 4).join();
      getOrAdd(byTrace, id, () => []).push(this.bytes[record] - this.copies * (rows[row + END] - rows[row + START]));
    }
    let largest = 0;
    for (const growth of byTrace.values()) largest = Math.max(largest, sum(growth));
    if (largest <= maxBytes && this.total <= MAX_REQUEST_BYTES) return;
    const [what, bytes, limit] =
      largest > maxBytes
        ? ['one trace of the request', largest, maxBytes]
        : ['the request', this.total, MAX_REQUEST_BYTES];
    throw new Refusal(
      'too-large',
      `${what} would grow by about ${bytes} bytes on its way out, over the limit of ${Math.floor(limit)}; send smaller batches, or shorten the resource's attributes`,
    );
  }
}

function nameBytes(bytes: Buffer, start: number, end: number): number {
  let length = 0;
  for (const reader = new FieldReader(bytes, start, end); reader.next(); )
    if (reader.tag === SPAN_NAME) length = reader.end - reader.start;
  return length;
}

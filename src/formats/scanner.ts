import type { FieldSet } from './fields.js';
import { MAP, MsgpackReader } from './honeycomb/msgpack.js';
import { EventScanner, type IdNames } from './honeycomb/scanner.js';
import type { StoredRecord } from './item.js';
import { countMessages, countMsgpackValues, MAX_RECORD_VALUES, MAX_REQUEST_ITEMS, tooManyValues } from './limits.js';
import { LOG, SPAN } from './otlp/scan-record.js';
import { OtlpScanner } from './otlp/scanner.js';
import { REQUEST_TYPES, shapeOf } from './otlp/schema.js';
import { validateMessage } from './otlp/validate.js';
import { END, type Format, INDEX_WIDTH, RecordIndex, START, UNTRACED } from './record.js';

export const DEFAULT_ID_NAMES: IdNames = {
  TraceNames: ['trace.trace_id', 'traceId'],
  ParentNames: ['trace.parent_id', 'parentId'],
};

/** Checks and indexes a request in any binary format. */
export class Scanner {
  private readonly index: RecordIndex;
  private readonly otlp = { traces: new OtlpScanner('traces'), logs: new OtlpScanner('logs') };
  private events = new EventScanner(DEFAULT_ID_NAMES);

  constructor(fields?: FieldSet) {
    this.index = new RecordIndex(fields?.byBytes);
  }

  useIdNames(names: IdNames): void {
    this.events = new EventScanner(names);
  }

  /** Throws a `Refusal` for a bad request, or one beyond the limits. The index is valid until the next call. */
  scan(format: Format, bytes: Buffer, length = bytes.length): RecordIndex {
    const index = this.read(format, bytes, length, true);
    // No value is shorter than a byte.
    if (length > MAX_RECORD_VALUES && format !== 'metrics') checkValues(format, bytes, index);
    return index;
  }

  /** The same for what was accepted before, perhaps under other limits. None applies. */
  rescan(format: Format, bytes: Buffer, length = bytes.length): RecordIndex {
    return this.read(format, bytes, length, false);
  }

  private read(format: Format, bytes: Buffer, length: number, hasLimits: boolean): RecordIndex {
    const index = this.index.reset(hasLimits ? MAX_REQUEST_ITEMS : 2 ** 30);
    if (format === 'events') this.events.scan(bytes, length, index);
    else if (format !== 'metrics') this.otlp[format].scan(bytes, length, index, hasLimits);
    else if (length > 0) {
      validateMessage(shapeOf(REQUEST_TYPES.metrics), bytes, 0, length, 0);
      index.add(0, length, UNTRACED, 1);
    }
    return index;
  }
}

function checkValues(format: Format, bytes: Buffer, { rows, count }: RecordIndex): void {
  for (let record = 0, row = 0; record < count; record++, row += INDEX_WIDTH) {
    const start = rows[row + START];
    const end = rows[row + END];
    if (end - start <= MAX_RECORD_VALUES) continue;
    const values =
      format === 'events'
        ? countMsgpackValues(bytes, start, end)
        : countMessages(format === 'logs' ? LOG : SPAN, bytes, start, end);
    if (values > MAX_RECORD_VALUES) throw tooManyValues(record);
  }
}

/** Throws unless a record that was read back from disk is still well formed. */
export function checkRecord({ format, bytes, start, end }: StoredRecord): void {
  if (format === 'events') {
    const reader = new MsgpackReader(bytes, start, end);
    const isMap = reader.next() === MAP;
    reader.skipMembers(1);
    if (!isMap || reader.end !== end) throw new Error('an event changed on the disk');
  } else
    validateMessage(
      format === 'metrics' ? shapeOf(REQUEST_TYPES.metrics) : format === 'logs' ? LOG : SPAN,
      bytes,
      start,
      end,
      0,
    );
}

import type { FieldSet } from './fields.js';
import { MAP, MsgpackReader } from './honeycomb/msgpack.js';
import { EventScanner, type IdNames } from './honeycomb/scanner.js';
import type { StoredRecord } from './item.js';
import { LOG, SPAN } from './otlp/scan-record.js';
import { OtlpScanner } from './otlp/scanner.js';
import { REQUEST_TYPES, shapeOf } from './otlp/schema.js';
import { validateMessage } from './otlp/validate.js';
import { type Format, RecordIndex, UNTRACED } from './record.js';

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

  /** Throws a `Refusal` for a bad request. The index is valid until the next call. */
  scan(format: Format, bytes: Buffer, length = bytes.length): RecordIndex {
    const index = this.index.reset();
    if (format === 'events') this.events.scan(bytes, length, index);
    else if (format !== 'metrics') this.otlp[format].scan(bytes, length, index);
    else if (length > 0) {
      validateMessage(shapeOf(REQUEST_TYPES.metrics), bytes, 0, length, 0);
      index.add(0, length, UNTRACED, 1);
    }
    return index;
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

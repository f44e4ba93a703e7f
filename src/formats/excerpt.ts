import { getOrAdd } from '../base/maps.js';
import { ARRAY, MsgpackWriter } from './honeycomb/msgpack.js';
import type { StoredRecord } from './item.js';
import { RequestBuilder } from './otlp/request-builder.js';
import { ENVELOPE_CHILD } from './otlp/tags.js';
import { ProtoWriter } from './otlp/wire.js';
import {
  ANONYMOUS,
  END,
  FLAG_BITS,
  type Format,
  INDEX_WIDTH,
  type RecordIndex,
  START,
  TRAITS,
  UNTRACED,
} from './record.js';
import { idBytes } from './trace-id.js';

/** Builds a valid request from some records of another, unchanged and in the same order. */
export class Excerpt {
  records = 0;
  private format: Format = 'traces';
  private builder = new RequestBuilder();
  private readonly staging = new ProtoWriter();
  private readonly otlp = new ProtoWriter();
  private readonly batch = new MsgpackWriter();

  begin(format: Format): this {
    this.format = format;
    this.records = 0;
    this.builder = new RequestBuilder();
    this.staging.reset();
    this.otlp.reset();
    return this;
  }

  add({ envelope, bytes, start, end }: StoredRecord): void {
    const { staging } = this;
    const first = staging.length;
    if (envelope) {
      if (!this.builder.keepsOrder(envelope)) this.writeGroups();
      staging.byte(ENVELOPE_CHILD);
      staging.varint(end - start);
    }
    staging.range(bytes, start, end);
    if (envelope) this.builder.add(envelope, first, staging.length);
    this.records++;
  }

  /** Valid until the next `begin`. */
  finish(): Buffer {
    if (this.format === 'metrics') return this.staging.view();
    if (this.format === 'events') {
      const batch = this.batch.reset();
      batch.close(batch.open(ARRAY), this.records);
      batch.bytes(this.staging.view());
      return batch.view();
    }
    this.writeGroups();
    return this.otlp.view();
  }

  private writeGroups(): void {
    this.builder.write(this.staging.buffer, this.otlp);
    this.builder = new RequestBuilder();
  }

  /** The records of a scanned request at these positions. */
  of(format: Format, bytes: Buffer, index: RecordIndex, records: readonly number[]): Buffer {
    this.begin(format);
    for (const record of records) this.add(indexedRecord(format, bytes, index, record));
    return this.finish();
  }
}

export function indexedRecord(
  format: Format,
  bytes: Buffer,
  { rows, envelopes }: RecordIndex,
  record: number,
): StoredRecord {
  const row = record * INDEX_WIDTH;
  const traits = rows[row + TRAITS];
  return {
    format,
    origin: ANONYMOUS,
    envelope: envelopes.at(traits >> FLAG_BITS),
    bytes,
    start: rows[row + START],
    end: rows[row + END],
    flags: traits & ((1 << FLAG_BITS) - 1),
  };
}

/** The records of a scanned request that belong to a trace, by its id in hex. */
export function recordsByTrace(format: Format, bytes: Buffer, index: RecordIndex): Map<string, StoredRecord[]> {
  const traces = new Map<string, StoredRecord[]>();
  for (let position = 0; position < index.count; position++) {
    const record = indexedRecord(format, bytes, index, position);
    if ((record.flags & UNTRACED) === 0)
      getOrAdd(traces, idBytes(index.rows, position * INDEX_WIDTH).toString('hex'), () => []).push(record);
  }
  return traces;
}

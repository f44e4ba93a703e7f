import { ByteWriter } from '../base/byte-writer.js';
import { getOrAdd } from '../base/maps.js';
import { Excerpt } from './excerpt.js';
import type { StoredRecord } from './item.js';
import type { Format, Origin } from './record.js';

/** A request in a buffer of its own, and who sent it. */
export interface OwnedRequest {
  readonly format: Format;
  readonly origin: Origin;
  readonly bytes: Buffer;
}

/** Copies of records from many requests, to be made into one request for each sender and format. */
export class RecordGroups {
  /** How many of the next records to leave out. */
  toSkip = 0;
  private readonly copies = new ByteWriter();
  private readonly groups = new Map<Origin, Map<Format, StoredRecord[]>>();

  get bytes(): number {
    return this.copies.length;
  }

  add(record: StoredRecord): void {
    if (this.toSkip-- > 0) return;
    const { copies } = this;
    const start = copies.length;
    copies.range(record.bytes, record.start, record.end);
    const formats = getOrAdd(this.groups, record.origin, () => new Map());
    getOrAdd(formats, record.format, (): StoredRecord[] => []).push({
      ...record,
      bytes: copies.buffer,
      start,
      end: copies.length,
    });
  }

  requests(): OwnedRequest[] {
    const excerpt = new Excerpt();
    return [...this.groups].flatMap(([origin, formats]) =>
      [...formats].map(([format, records]) => {
        excerpt.begin(format);
        for (const record of records) excerpt.add(record);
        return { format, origin, bytes: Buffer.from(excerpt.finish()) };
      }),
    );
  }
}

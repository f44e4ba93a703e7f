import { type BufferPool, pooledCopy, viewOf } from '../base/buffer-pool.js';
import { Excerpt } from '../formats/excerpt.js';
import { isAnnotationEntry } from '../formats/honeycomb/entry.js';
import { ARRAY_HEADER_BYTES } from '../formats/honeycomb/msgpack.js';
import { INDEX_WIDTH, START } from '../formats/record.js';
import { Scanner } from '../formats/scanner.js';
import type { Batch } from './batch.js';

const scanner = new Scanner();
const excerpt = new Excerpt();

/** Joins batches of one route, and releases them. Protobuf requests simply concatenate. */
export function joinBatches(batches: readonly Batch[], pool: BufferPool): Batch {
  const [first] = batches;
  if (batches.length === 1) return first;
  const header = first.route.format === 'events' ? ARRAY_HEADER_BYTES : 0;
  const buffer = pool.take(batches.reduce((bytes, { body }) => bytes + body.length - header, header));
  let length = first.body.buffer.copy(buffer, 0, 0, header);
  let records = 0;
  let entries = 0;
  for (const batch of batches) {
    length += batch.body.buffer.copy(buffer, length, header, batch.body.length);
    records += batch.records;
    entries += batch.entries;
    pool.release(batch.body.buffer);
  }
  if (header > 0) buffer.writeUInt32BE(entries, 1);
  return { route: first.route, body: { buffer, length }, records, entries };
}

/** A new batch of the entries that `wanted` picks by position. */
export function pickEntries({ route, body }: Batch, wanted: (entry: number) => boolean, pool: BufferPool): Batch {
  const bytes = viewOf(body);
  const index = scanner.scan(route.format, bytes);
  const entries = [...Array(index.count).keys()].filter(wanted);
  const records = entries.filter(
    (entry) => route.format !== 'events' || !isAnnotationEntry(bytes, index.rows[entry * INDEX_WIDTH + START]),
  );
  const picked = pooledCopy(pool, excerpt.of(route.format, bytes, index, entries));
  return { route, body: picked, records: records.length, entries: entries.length };
}

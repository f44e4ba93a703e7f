import { isAnnotationEntry } from '../formats/honeycomb/entry.js';
import { ARRAY, MsgpackReader, MsgpackWriter } from '../formats/honeycomb/msgpack.js';
import { ENVELOPE_CHILD, LEGACY_SCOPE_GROUP, RESOURCE_GROUP } from '../formats/otlp/tags.js';
import { FieldReader, ProtoWriter } from '../formats/otlp/wire.js';
import type { Batch } from './batch.js';

// Takes batches apart without looking inside a record, so no limit of the receivers can get in the way.

/** The tags of a request's resources, of their scopes, and of those scopes' records. */
const CHILD_TAGS = [[RESOURCE_GROUP], [ENVELOPE_CHILD, LEGACY_SCOPE_GROUP], [ENVELOPE_CHILD]];

/** A new batch of the entries that `wanted` picks by position. In a request of metrics, each metric is an entry. */
export function pickEntries({ route, body }: Batch, wanted: (entry: number) => boolean): Batch {
  let seen = 0;
  const isWanted = () => wanted(seen++);
  if (route.format === 'events') return { route, ...pickEvents(body, isWanted) };
  const out = new ProtoWriter();
  const entries = pickRecords(new FieldReader(body), 0, isWanted, out);
  return { route, body: out.view(), entries, records: route.format === 'metrics' ? 0 : entries };
}

/** A request of metrics is queued unread, so its count is not known until it is needed. */
export function countEntries(batch: Batch): number {
  return batch.route.format === 'metrics' ? pickEntries(batch, () => true).entries : batch.entries;
}

function pickRecords(message: FieldReader, level: number, isWanted: () => boolean, out: ProtoWriter): number {
  let picked = 0;
  while (message.next()) {
    const isChild = CHILD_TAGS[level].includes(message.tag);
    if (isChild && level < CHILD_TAGS.length - 1) {
      const before = out.length;
      const start = out.open(message.tag);
      const inside = pickRecords(message.nested(), level + 1, isWanted, out);
      if (inside > 0) out.close(start);
      else out.length = before;
      picked += inside;
    } else if (!isChild || isWanted()) {
      out.range(message.bytes, message.fieldStart, message.end);
      picked += Number(isChild);
    }
  }
  return picked;
}

function pickEvents(body: Buffer, isWanted: () => boolean): Omit<Batch, 'route'> {
  const reader = new MsgpackReader(body);
  const out = new MsgpackWriter();
  const opened = out.open(ARRAY);
  let records = 0;
  let entries = 0;
  reader.next();
  for (let left = reader.count; left > 0; left--) {
    const start = reader.end;
    reader.next();
    reader.skipMembers(0);
    if (!isWanted()) continue;
    out.range(body, start, reader.end);
    entries++;
    if (!isAnnotationEntry(body, start)) records++;
  }
  out.close(opened, entries);
  return { body: out.view(), records, entries };
}

import { NO_BYTES } from '../../base/buffer-pool.js';
import type { Shape } from './schema.js';
import { FieldReader, type ProtoWriter } from './wire.js';

// A strict backend refuses a whole batch for one id of the wrong length. Where a record can do without the id, it is
// treated as never sent: the scanner and the rules pass over it, and the splicer leaves it out.

const inner = new FieldReader(NO_BYTES);

/** Whether the reader's field is a trace or span id that is neither empty nor of the right length. */
export function isBadId(shape: Shape, { tag, start, end }: FieldReader): boolean {
  const field = shape.byNumber[tag >>> 3];
  return field?.type === 'id' && end > start && end - start !== (field.name === 'traceId' ? 16 : 8);
}

/** For the message that is the reader's field. */
export function hasBadId(shape: Shape, { bytes, start, end }: FieldReader): boolean {
  for (inner.reset(bytes, start, end); inner.next(); ) if (isBadId(shape, inner)) return true;
  return false;
}

/** Copies the message that is the reader's field. */
export function writeWithoutBadIds(shape: Shape, { tag, bytes, start, end }: FieldReader, out: ProtoWriter): void {
  const opened = out.open(tag);
  for (inner.reset(bytes, start, end); inner.next(); ) {
    if (!isBadId(shape, inner)) out.range(bytes, inner.fieldStart, inner.end);
  }
  out.close(opened);
}

import { hashOfText, mixed } from '../base/hash.js';
import type { FieldSet, Value } from '../formats/fields.js';
import { STATUS_ERROR } from '../formats/otlp/generated-fields.js';
import { spanNameHash, textOf } from '../formats/otlp/items.js';
import { ownFieldsText, sharedFieldsText } from './all-fields-text.js';
import { outermostNanos } from './timing.js';
import type { ColumnReader, Scope } from './trace-view.js';

const aboveOne = (rate: Value | undefined) => (Number(rate) > 1 ? Number(rate) : undefined);

/** A hash of the service's and the span's names. Nodes must agree on it, so it may never change. */
function operation(fields: FieldSet): ColumnReader {
  const [service, name] = [fields.field('service.name'), fields.field('name')];
  let [lastService, lastHash]: [Value | undefined, number] = [undefined, hashOfText('undefined')];
  return (reader, position) => {
    const item = reader.items[position];
    if (item.kind !== 'span' && item.kind !== 'event') return undefined;
    const isSpan = item.kind === 'span';
    const serviceName = (isSpan && item.envelope?.value(service)) || reader.value(position, service);
    if (serviceName !== lastService) [lastService, lastHash] = [serviceName, hashOfText(String(serviceName))];
    return mixed(
      Math.imul(lastHash, 31) + (isSpan ? spanNameHash(item) : hashOfText(String(reader.value(position, name)))),
    );
  };
}

function isError(fields: FieldSet): ColumnReader {
  const error = fields.field('error');
  return (reader, position) => {
    const { kind, code } = reader.items[position];
    return (
      (kind === 'span' ? code === STATUS_ERROR : kind === 'event' && Boolean(reader.value(position, error))) ||
      undefined
    );
  };
}

/** Columns that the draw and the samplers need, and that no rule can name. The usual value of each is none. */
export const INTERNAL_COLUMNS = {
  traceState: [
    'all',
    () => (reader, at) =>
      reader.items[at].traceStateAt === 0 ? undefined : textOf(reader.items[at], reader.items[at].traceStateAt),
  ],
  declaredRate: ['lead', () => (reader, at) => aboveOne(reader.declaredRate(reader.items[at]))],
  finalRate: ['lead', () => (reader, at) => aboveOne(reader.earlierFinalRate(reader.items[at]))],
  originalRate: ['lead', () => (reader, at) => aboveOne(reader.earlierOriginalRate(reader.items[at]))],
  idText: ['lead', () => (reader) => (reader.isHexId ? undefined : reader.id)],
  target: ['lead', () => (reader, at) => reader.items[at].origin.target || undefined],
  operation: ['all', operation],
  isError: ['all', isError],
  // For all that a holder has in hand, on the first of it.
  earliest: ['lead', () => (reader, at) => (at === 0 ? outermostNanos(reader, 'start') : undefined)],
  latest: ['lead', () => (reader, at) => (at === 0 ? outermostNanos(reader, 'end') : undefined)],
  sharedFields: ['all', () => sharedFieldsText],
  ownFields: ['all', () => ownFieldsText],
} satisfies Record<string, [Scope, (fields: FieldSet) => ColumnReader]>;

export type InternalName = keyof typeof INTERNAL_COLUMNS;

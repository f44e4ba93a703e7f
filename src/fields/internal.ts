import { hashOfText, mixed } from '../base/hash.js';
import type { FieldSet, Value } from '../formats/fields.js';
import { elapsedMs, STATUS_ERROR } from '../formats/otlp/generated-fields.js';
import { spanNameHash, textOf } from '../formats/otlp/items.js';
import type { TraceReader } from '../formats/trace-reader.js';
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
      Math.imul(lastHash, 31) +
        (isSpan ? spanNameHash(reader.open(item)) : hashOfText(String(reader.value(position, name)))),
    );
  };
}

const MAX_NAME_LENGTH = 100;
const CACHED_NAMES = 1024;

/** The same names as text. A digest has them for every span, so each is made once. */
function operationName(fields: FieldSet): ColumnReader {
  const [service, name, hashOf] = [fields.field('service.name'), fields.field('name'), operation(fields)];
  const hashes = new Int32Array(CACHED_NAMES);
  const texts: (string | undefined)[] = Array(CACHED_NAMES);
  return (reader, position) => {
    const hash = hashOf(reader, position);
    if (typeof hash !== 'number') return undefined;
    const slot = hash & (CACHED_NAMES - 1);
    if (hashes[slot] === (hash | 0) && texts[slot] !== undefined) return texts[slot];
    const names = [reader.value(position, service), reader.value(position, name)].filter((each) => each != null);
    hashes[slot] = hash;
    texts[slot] = names.map((each) => String(each).slice(0, MAX_NAME_LENGTH)).join(' ');
    return texts[slot];
  };
}

/** Each is √2 times as long as the one before, from about a millisecond to about a quarter of an hour. */
export const DURATION_STEPS = 40;

function durationStep(reader: TraceReader, position: number): number | undefined {
  const item = reader.items[position];
  const ms =
    item.kind === 'span'
      ? elapsedMs(reader.open(item), item.endTimeAt)
      : item.kind === 'event' && reader.value(position, reader.durationField);
  if (typeof ms !== 'number' || !(ms >= 0)) return undefined;
  const square = (1 + ms) * (1 + ms);
  return square < 2 ** 31 ? 31 - Math.clz32(square) : Math.min(DURATION_STEPS - 1, Math.floor(Math.log2(square)));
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
  operationName: ['all', operationName],
  durationStep: ['all', () => durationStep],
  isError: ['all', isError],
  // For all that a holder has in hand, on the first of it.
  earliest: ['lead', () => (reader, at) => (at === 0 ? outermostNanos(reader, 'start') : undefined)],
  latest: ['lead', () => (reader, at) => (at === 0 ? outermostNanos(reader, 'end') : undefined)],
  sharedFields: ['all', () => sharedFieldsText],
  ownFields: ['all', () => ownFieldsText],
} satisfies Record<string, [Scope, (fields: FieldSet) => ColumnReader]>;

export type InternalName = keyof typeof INTERNAL_COLUMNS;

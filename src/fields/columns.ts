import { getOrAdd } from '../base/maps.js';
import { FieldSet } from '../formats/fields.js';
import { INTERNAL_COLUMNS, type InternalName } from './internal.js';
import type { Column, ColumnReader, ColumnSpec, Scope } from './trace-view.js';
import { virtualReader } from './virtual.js';

const SCOPES: readonly Scope[] = ['root', 'lead', 'all'];
const ALWAYS = ['traceState', 'declaredRate', 'finalRate', 'originalRate', 'idText', 'target'] as const;

/** What a judge asks of its holders, in order. */
export type Projection = readonly (readonly [ColumnSpec, Scope])[];

export function readerOf([kind, name, type]: ColumnSpec, fields: FieldSet): ColumnReader {
  if (kind === 'virtual') return virtualReader(name, type, fields);
  // A later version's judge may name one that this version lacks.
  if (kind === 'internal')
    return Object.hasOwn(INTERNAL_COLUMNS, name) ? INTERNAL_COLUMNS[name as InternalName][1](fields) : () => undefined;
  const field = fields.field(name);
  return (reader, position) => reader.value(position, field);
}

/** The columns that every trace has, whatever the rules. */
export const [TRACE_STATE, DECLARED_RATE, FINAL_RATE, ORIGINAL_RATE, ID_TEXT, TARGET] = ALWAYS.map(
  (name, id): Column => {
    const [scope, compile] = INTERNAL_COLUMNS[name];
    return {
      spec: ['internal', name],
      id,
      scope,
      read: (compile as (fields: FieldSet) => ColumnReader)(new FieldSet()),
      total: undefined,
    };
  },
);

/** The columns that a judge's rules have named. It only grows, so a column outlives a reload and old digests stay readable. */
export class Columns {
  readonly list: Column[] = [TRACE_STATE, DECLARED_RATE, FINAL_RATE, ORIGINAL_RATE, ID_TEXT, TARGET];
  /** Rises whenever earlier digests have come to lack something. */
  version = 0;
  /** Whether `meta.span_count` leaves out span events, links and logs. */
  countsOnlySpans = false;
  /** Present once something has asked for every field. */
  allFields: readonly Column[] | undefined;
  private readonly bySpec = new Map<string, Column>();
  private readonly totals: Record<string, Column['total']> = {
    'meta.span_count': (trace) => (this.countsOnlySpans ? trace.counts.spans : trace.size),
    'meta.event_count': (trace) => trace.size,
    'meta.span_event_count': (trace) => trace.counts.spanEvents,
    'meta.span_link_count': (trace) => trace.counts.links,
  };

  /** `fields` are those that this process's reader watches for. */
  constructor(private readonly fields: FieldSet) {}

  get projection(): Projection {
    return this.list.map(({ spec, scope }) => [spec, scope]);
  }

  /** A field under Honeycomb's name for it. */
  field(name: string, scope: Scope = 'all'): Column {
    return this.column(['field', name], scope);
  }

  /** A virtual field that each item has. With `type`, a value of any other counts as absent. */
  virtual(name: string, type: string | undefined): Column {
    return this.column(['virtual', name, type], 'all');
  }

  internal(name: Exclude<InternalName, (typeof ALWAYS)[number]>): Column {
    return this.column(['internal', name], INTERNAL_COLUMNS[name][0]);
  }

  everything(): void {
    this.allFields = [this.internal('sharedFields'), this.internal('ownFields')];
  }

  private column(spec: ColumnSpec, scope: Scope): Column {
    const column = getOrAdd(this.bySpec, JSON.stringify(spec), () => {
      const [kind, name] = spec;
      const total = kind === 'field' && Object.hasOwn(this.totals, name) ? this.totals[name] : undefined;
      this.version++;
      this.list.push({ spec, id: this.list.length, scope, read: readerOf(spec, this.fields), total });
      return this.list[this.list.length - 1];
    });
    if (SCOPES.indexOf(scope) > SCOPES.indexOf(column.scope)) {
      column.scope = scope;
      this.version++;
    }
    return column;
  }
}

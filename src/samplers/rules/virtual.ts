import type { Comparison } from '../../config/rules-schema.js';
import type { Columns } from '../../fields/columns.js';
import type { TraceView } from '../../fields/trace-view.js';
import { parseVirtual, type VirtualName } from '../../fields/virtual-names.js';
import type { Value } from '../../formats/fields.js';

/** Reads what a condition names, on behalf of one item of a trace. */
export interface Access {
  read(trace: TraceView, item: number): Value | undefined;
  /** Whether the answer is the same for every item. */
  readonly isPerTrace: boolean;
  /** Whether it can only come from the root. */
  readonly needsRoot: boolean;
}

type OfTrace = (trace: TraceView) => Value;

const TRACE_FIELDS: Partial<Record<VirtualName, (columns: Columns) => OfTrace>> = {
  '?.NUM_DESCENDANTS': () => (trace) => trace.size,
  '?.NUM_SPANS': () => (trace) => trace.counts.spans,
  '?.NUM_BYTES': () => (trace) => trace.bytes,
  '?.NUM_ERRORS': errorCount,
  '?.DURATION_MS': durationMs,
};

/** Undefined if the name is not that of a virtual field. With `type`, a value of any other counts as absent. */
export function virtualAccess(field: string, type: Comparison['Type'], columns: Columns): Access | undefined {
  const virtual = parseVirtual(field);
  if (!virtual) return undefined;
  const ofTrace = TRACE_FIELDS[virtual.name]?.(columns);
  if (ofTrace) return { read: ofTrace, isPerTrace: true, needsRoot: false };
  const column = columns.virtual(field, type);
  return { read: (trace, item) => trace.value(item, column), isPerTrace: false, needsRoot: false };
}

function errorCount(columns: Columns): OfTrace {
  const isError = columns.internal('isError');
  return (trace) => {
    let errors = 0;
    for (let item = 0; item < trace.size; item++) if (trace.value(item, isError)) errors++;
    return errors;
  };
}

/** From the earliest start of a span to the latest end. */
function durationMs(columns: Columns): OfTrace {
  const [starts, ends] = [columns.internal('earliest'), columns.internal('latest')];
  return (trace) => {
    let [earliest, latest]: (bigint | undefined)[] = [];
    for (let item = 0; item < trace.size; item++) {
      const [start, end] = [trace.value(item, starts), trace.value(item, ends)];
      if (typeof start === 'bigint' && (earliest === undefined || start < earliest)) earliest = start;
      if (typeof end === 'bigint' && (latest === undefined || end > latest)) latest = end;
    }
    return earliest === undefined || latest === undefined ? 0 : Number(latest - earliest) / 1e6;
  };
}

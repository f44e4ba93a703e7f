import type { Columns } from '../../fields/columns.js';
import type { Column, TraceView } from '../../fields/trace-view.js';

const MAX_OPERATIONS = 128;
const operations = new Int32Array(MAX_OPERATIONS);

/** Reads what can make a trace unusual. */
export class Traits {
  private readonly error: Column;
  private readonly duration: Column;
  private readonly operation: Column;

  constructor(columns: Columns) {
    this.error = columns.field('error');
    this.duration = columns.field('duration_ms', 'root');
    this.operation = columns.internal('operation');
  }

  hasError(trace: TraceView): boolean {
    for (let position = 0; position < trace.size; position++) {
      const error = trace.value(position, this.error);
      if (error && error !== 'false') return true;
    }
    return false;
  }

  /** Of the root, on a scale where latencies are roughly normal. Undefined if there is none. */
  logDuration(trace: TraceView): number | undefined {
    const ms = trace.root < 0 ? undefined : trace.value(trace.root, this.duration);
    return typeof ms === 'number' && ms >= 0 && Number.isFinite(ms) ? Math.log(1 + ms) : undefined;
  }

  /** A hash of the set of service and operation names. Order and repeats make no difference. */
  shape(trace: TraceView): number {
    let [count, sum] = [0, 0];
    for (let position = 0; position < trace.size && count < MAX_OPERATIONS; position++) {
      const operation = trace.value(position, this.operation);
      if (typeof operation !== 'number') continue;
      let known = 0;
      while (known < count && operations[known] !== operation) known++;
      if (known < count) continue;
      operations[count++] = operation;
      sum = (sum + operation) | 0;
    }
    return sum;
  }
}

import { hashOfText, mixed } from '../../base/hash.js';
import type { Field, FieldSet, Value } from '../../formats/fields.js';
import { spanNameHash } from '../../formats/otlp/items.js';
import { QUIET } from '../../formats/record.js';
import type { TraceView } from '../../formats/trace-reader.js';

const MAX_OPERATIONS = 128;
const operations = new Int32Array(MAX_OPERATIONS);

/** Reads what can make a trace unusual. */
export class Traits {
  private readonly error: Field;
  private readonly duration: Field;
  private readonly service: Field;
  private readonly name: Field;
  private lastService: Value | undefined;
  private lastServiceHash = 0;

  constructor(fields: FieldSet) {
    this.error = fields.field('error');
    this.duration = fields.field('duration_ms');
    this.service = fields.field('service.name');
    this.name = fields.field('name');
  }

  hasError(trace: TraceView): boolean {
    for (let position = 0; position < trace.size; position++) {
      if (trace.items[position].flags & QUIET) continue;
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
      const item = trace.items[position];
      if (item.kind !== 'span' && item.kind !== 'event') continue;
      const isSpan = item.kind === 'span';
      const service = (isSpan && item.envelope?.value(this.service)) || trace.value(position, this.service);
      if (service !== this.lastService) this.lastServiceHash = hashOfText(String(service));
      this.lastService = service;
      const name = isSpan ? spanNameHash(item) : hashOfText(String(trace.value(position, this.name)));
      const operation = mixed(Math.imul(this.lastServiceHash, 31) + name);
      let known = 0;
      while (known < count && operations[known] !== operation) known++;
      if (known < count) continue;
      operations[count++] = operation;
      sum = (sum + operation) | 0;
    }
    return sum;
  }
}

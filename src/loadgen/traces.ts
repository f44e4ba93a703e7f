import type { Value } from '../formats/fields.js';
import type { FieldSpec } from './fields.js';
import type { Random } from './random.js';

export interface TraceShape {
  readonly depth: number;
  readonly spans: number;
  readonly services: number;
  readonly meanDurationMs: number;
  /** The share of traces with a failed span, from 0 to 1. */
  readonly errorShare: number;
  readonly fields: readonly FieldSpec[];
}

export interface SyntheticSpan {
  readonly traceId: string;
  readonly spanId: string;
  /** Empty for the root. */
  readonly parentId: string;
  readonly service: string;
  readonly name: string;
  readonly startMs: number;
  readonly durationMs: number;
  readonly isError: boolean;
  readonly fields: ReadonlyMap<string, Value>;
}

const SERVICES = ['frontend', 'checkout', 'cart', 'payments', 'catalog', 'shipping', 'accounts', 'search'];
const ENDPOINTS = [
  'GET /products',
  'GET /products/:id',
  'GET /cart',
  'POST /cart',
  'GET /search',
  'POST /checkout',
  'GET /account',
  'POST /login',
];
const OPERATIONS = ['query', 'cache get', 'call', 'render', 'publish'];

/** One trace that ended at `endMs`. The first spans form a chain as deep as asked; the rest hang off it. */
export function makeTrace(shape: TraceShape, random: Random, endMs: number): SyntheticSpan[] {
  const traceId = random.hex(32);
  const failing = random.next() < shape.errorShare ? random.below(shape.spans) : -1;
  const rootMs = shape.meanDurationMs * (0.5 + random.next());
  const spans: SyntheticSpan[] = [];
  const chain = Math.min(shape.spans, Math.max(2, shape.depth));
  for (let index = 0; index < shape.spans; index++) {
    const level = index < chain ? index : 1 + random.below(chain - 1);
    const parent: SyntheticSpan | undefined = spans[level - 1];
    const durationMs = parent ? parent.durationMs * (0.2 + 0.7 * random.next()) : rootMs;
    const number =
      level === 0 || shape.services === 1
        ? 0
        : 1 + (index < chain ? (level - 1) % (shape.services - 1) : random.below(shape.services - 1));
    const fields = new Map<string, Value>();
    for (const field of shape.fields)
      if ((field.level ?? level) === level) fields.set(field.name, field.generate(random));
    const name =
      fields.get('name') ??
      (parent ? random.pick(OPERATIONS) : ENDPOINTS[Math.floor(ENDPOINTS.length * random.next() ** 3)]);
    fields.delete('name');
    spans.push({
      traceId,
      spanId: random.hex(16),
      parentId: parent?.spanId ?? '',
      service: SERVICES[number] ?? `service-${number}`,
      name: String(name),
      startMs: parent ? parent.startMs + random.next() * (parent.durationMs - durationMs) : endMs - rootMs,
      durationMs,
      isError: index === failing,
      fields,
    });
  }
  return spans;
}

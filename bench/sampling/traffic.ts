import { endMs, outermostNanos } from '../../src/fields/timing.js';
import { recordsByTrace } from '../../src/formats/excerpt.js';
import type { StoredRecord } from '../../src/formats/item.js';
import { Scanner } from '../../src/formats/scanner.js';
import type { TraceReader } from '../../src/formats/trace-reader.js';
import { asOtlp } from '../../src/loadgen/encode.js';
import { Random } from '../../src/loadgen/random.js';
import type { SyntheticSpan } from '../../src/loadgen/traces.js';

export const PLANTS = ['error', 'slow', 'shape'] as const;

export interface Trace {
  readonly atMs: number;
  readonly endpoint: string;
  readonly durationMs: number;
  readonly plant?: (typeof PLANTS)[number] | undefined;
  readonly records: StoredRecord[];
  /** The position of a span that is to be seen as failed. */
  readonly failsAt?: number | undefined;
}

export interface Captured extends Trace {
  readonly id: string;
  /** Its set of operations, and its spans by service. */
  readonly shape: string;
  readonly services: ReadonlyMap<string, number>;
  readonly lastSpan: number;
}

export interface Shape {
  /** Endpoints, with Zipf's frequencies. `Infinity` makes every one unique. */
  readonly keys: number;
  readonly seconds: number;
  readonly tracesPerSecond: (second: number) => number;
}

export const MEAN_SPANS = 4;
const PLANTED_SHARE = 0.001;
const NO_FIELDS = new Map();

/** Endpoints differ in latency, with a log-normal spread, and each has a few usual shapes of 2 to 6 spans. */
export function generate({ keys, seconds, tracesPerSecond }: Shape, seed: string, reader: TraceReader): Trace[] {
  const random = new Random(seed);
  const nextRank = zipf(keys, random);
  const scanner = new Scanner(reader.fields);
  const traces: Trace[] = [];
  const gapMs = (atMs: number) => (-1000 * Math.log(1 - random.next())) / tracesPerSecond(atMs / 1000);
  for (let atMs = 0; atMs < seconds * 1000; ) {
    const batch: Omit<Trace, 'records'>[] = [];
    const spans: SyntheticSpan[] = [];
    for (; batch.length < 500 && atMs < seconds * 1000; atMs += gapMs(atMs)) {
      const rank = nextRank();
      const plant = random.next() < PLANTED_SHARE ? random.pick(PLANTS) : undefined;
      const durationMs = (10 + ((rank * 37) % 200)) * Math.exp(random.gaussian(0, 0.4)) * (plant === 'slow' ? 20 : 1);
      const endpoint = `GET /${rank}`;
      const names = [endpoint, ...Array.from({ length: 1 + random.below(5) }, (_, step) => `step ${step % 3}`)];
      if (plant === 'shape') names[1] = `fallback ${random.word()}`;
      const traceId = `${batch.length + 1}`.padStart(32, '0');
      for (const [index, name] of names.entries()) {
        spans.push({
          traceId,
          spanId: `${index + 1}`.padStart(16, '0'),
          parentId: index === 0 ? '' : '1'.padStart(16, '0'),
          service: 'shop',
          name,
          startMs: 1.7e12 + atMs,
          durationMs: durationMs / (index + 1),
          isError: plant === 'error' && index === 1,
          fields: NO_FIELDS,
        });
      }
      batch.push({ atMs, endpoint, durationMs, plant });
    }
    const bytes = asOtlp(spans);
    const records = [...recordsByTrace('traces', bytes, scanner.scan('traces', bytes)).values()];
    traces.push(...batch.map((trace, index) => ({ ...trace, records: records[index] })));
  }
  return traces;
}

function zipf(keys: number, random: Random): () => number {
  let total = 0;
  if (keys === Number.POSITIVE_INFINITY) return () => total++;
  const cumulative = Float64Array.from({ length: keys }, (_, rank) => {
    total += 1 / (rank + 1);
    return total;
  });
  return () => {
    const wanted = random.next() * total;
    let [low, high] = [0, keys - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (cumulative[middle] < wanted) low = middle + 1;
      else high = middle;
    }
    return low;
  };
}

/** The traces of captured requests, each at the time its last span ended. One with an error counts as planted. */
export function captured(requests: readonly Buffer[], reader: TraceReader): Captured[] {
  const scanner = new Scanner(reader.fields);
  const byId = new Map<string, StoredRecord[]>();
  for (const bytes of requests) {
    for (const [id, records] of recordsByTrace('traces', bytes, scanner.scan('traces', bytes)))
      byId.set(id, [...(byId.get(id) ?? []), ...records]);
  }
  const [service, name, error] = ['service.name', 'name', 'error'].map((field) => reader.fields.field(field));
  const traces = [...byId].map(([id, records]): Captured => {
    reader.reset();
    for (const record of records) reader.add(record);
    const positions = [...Array(reader.size).keys()];
    const spans = positions.filter((position) => reader.items[position].kind === 'span');
    const services = new Map<string, number>();
    const operations = spans.map((position) => {
      const serviceName = String(reader.value(position, service));
      services.set(serviceName, (services.get(serviceName) ?? 0) + 1);
      return `${serviceName} ${reader.value(position, name)}`;
    });
    return {
      id,
      shape: [...new Set(operations)].sort().join(),
      services,
      lastSpan: spans[spans.length - 1],
      atMs: Math.max(...positions.map((position) => endMs(reader, position))),
      endpoint: reader.root < 0 ? '' : `${reader.value(reader.root, service)} ${reader.value(reader.root, name)}`,
      durationMs: Number((outermostNanos(reader, 'end') ?? 0n) - (outermostNanos(reader, 'start') ?? 0n)) / 1e6,
      plant: positions.some((position) => reader.value(position, error)) ? 'error' : undefined,
      records,
    };
  });
  traces.sort((a, b) => a.atMs - b.atMs);
  return traces.map((trace) => ({ ...trace, atMs: trace.atMs - traces[0].atMs }));
}

import { getOrAdd } from '../base/maps.js';
import { EventWriter } from '../formats/honeycomb/event-writer.js';
import { datasetOf } from '../formats/honeycomb/keys.js';
import { ARRAY, ARRAY_HEADER_BYTES, MsgpackWriter } from '../formats/honeycomb/msgpack.js';
import type { Item } from '../formats/item.js';
import type { Format, Origin, Stamp } from '../formats/record.js';
import type { TraceReader } from '../formats/trace-reader.js';
import { type Batch, type Encoder, type EncoderOutput, KEY_HEADER, type Route, routeOf } from './batch.js';

/** Honeycomb's limits. */
const MAX_EVENT_BYTES = 1_000_000;
export const MAX_HONEYCOMB_BATCH_BYTES = 5_000_000;
/** The span events of one span each repeat its resource, so what is staged can far outgrow what came in. */
const MAX_STAGED_BYTES = 4 * 2 ** 20;

class OpenBatch {
  /** Pairs of start and end in the staging buffer. */
  ranges: number[] = [];
  records = 0;
  entries = 0;
  bytes = ARRAY_HEADER_BYTES;

  constructor(readonly route: Route) {}
}

/** Gathers records into Honeycomb batches, one for each key and dataset. */
export class HoneycombEncoder implements Encoder {
  readonly repeatsEnvelopes = true;
  private readonly writer = new EventWriter();
  private readonly staging = new MsgpackWriter();
  private readonly batch = new MsgpackWriter();
  private readonly open = new Map<Origin, Map<string, OpenBatch>>();

  constructor(private readonly output: EncoderOutput) {}

  add(trace: TraceReader, position: number, record: Item, stamp: Stamp): void {
    const { origin } = record;
    if (record.kind === 'metrics') {
      const body = record.bytes.subarray(record.start, record.end);
      this.output.emit({ route: this.routeFor(origin, 'metrics'), body, records: 0, entries: 1 });
      return;
    }
    const dataset = datasetOf(record);
    for (let at = position; at < trace.size && trace.items[at].record === record; at++) {
      const start = this.staging.length;
      this.writer.write(trace, trace.items[at], stamp, this.staging);
      this.file(origin, dataset, start, Number(at === position));
      if (this.staging.length > MAX_STAGED_BYTES) this.seal();
    }
  }

  routeFor(origin: Origin, format: Format): Route {
    if (format !== 'metrics') return eventsRoute(origin, origin.dataset);
    const headers = { ...headersOf(origin), ...(origin.dataset && { 'x-honeycomb-dataset': origin.dataset }) };
    return routeOf('metrics', headers, '', origin.isSendKey);
  }

  seal(): void {
    for (const batches of this.open.values()) for (const batch of batches.values()) this.output.emit(this.write(batch));
    this.open.clear();
    this.staging.reset();
  }

  private file(origin: Origin, dataset: string, start: number, records: number): void {
    const end = this.staging.length;
    if (end - start > MAX_EVENT_BYTES) {
      const event = this.write({ route: eventsRoute(origin, dataset), ranges: [start, end], records, entries: 1 });
      this.output.refuse(event, `an event has ${end - start} bytes, and Honeycomb takes ${MAX_EVENT_BYTES}`);
      this.staging.length = start;
      return;
    }
    const batches = getOrAdd(this.open, origin, () => new Map<string, OpenBatch>());
    let batch = getOrAdd(batches, dataset, () => new OpenBatch(eventsRoute(origin, dataset)));
    const limits = this.output.limits();
    if (batch.entries >= limits.entries || (batch.entries > 0 && batch.bytes + end - start > limits.bytes)) {
      this.output.emit(this.write(batch));
      batch = new OpenBatch(batch.route);
      batches.set(dataset, batch);
    }
    const { ranges } = batch;
    if (ranges[ranges.length - 1] === start) ranges[ranges.length - 1] = end;
    else ranges.push(start, end);
    batch.records += records;
    batch.entries++;
    batch.bytes += end - start;
  }

  private write({ route, ranges, records, entries }: Omit<OpenBatch, 'bytes'>): Batch {
    const batch = this.batch.reset();
    batch.close(batch.open(ARRAY), entries);
    for (let at = 0; at < ranges.length; at += 2) batch.range(this.staging.buffer, ranges[at], ranges[at + 1]);
    return { route, body: batch.view(), records, entries };
  }
}

function eventsRoute(origin: Origin, dataset: string): Route {
  return routeOf('events', headersOf(origin), dataset, origin.isSendKey);
}

function headersOf({ headers, key }: Origin): Route['headers'] {
  return key ? { ...headers, [KEY_HEADER]: key } : headers;
}

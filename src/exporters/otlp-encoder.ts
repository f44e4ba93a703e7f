import { getOrAdd } from '../base/maps.js';
import { writeEventAsOtlp } from '../formats/honeycomb/to-otlp.js';
import type { Item } from '../formats/item.js';
import type { Envelope } from '../formats/otlp/envelope.js';
import { RequestBuilder } from '../formats/otlp/request-builder.js';
import { Splicer } from '../formats/otlp/splice.js';
import { ProtoWriter } from '../formats/otlp/wire.js';
import type { Format, Origin, Signal, Stamp } from '../formats/record.js';
import type { TraceReader } from '../formats/trace-reader.js';
import { type Encoder, type EncoderOutput, type Route, routeOf } from './batch.js';

const MAX_STAGED_BYTES = 8 * 2 ** 20;

type Routes = Partial<Record<Signal, Route>>;

interface OpenRequest {
  readonly route: Route;
  builder: RequestBuilder;
}

/** Gathers records into OTLP requests, one for each signal and set of forwarded headers. */
export class OtlpEncoder implements Encoder {
  readonly repeatsEnvelopes = false;
  private readonly splicer = new Splicer();
  private readonly staging = new ProtoWriter();
  private readonly request = new ProtoWriter();
  private readonly open = new Map<string, OpenRequest>();
  private readonly routes = new WeakMap<Origin, Routes>();
  private last: { origin: Origin; signal: Signal; request: OpenRequest } | undefined;

  constructor(private readonly output: EncoderOutput) {}

  add(trace: TraceReader, _position: number, record: Item, stamp: Stamp): void {
    const { staging } = this;
    const start = staging.length;
    if (record.kind === 'metrics') {
      const body = record.bytes.subarray(record.start, record.end);
      this.output.emit({ route: this.routeFor(record.origin, 'metrics'), body, records: 0, entries: 1 });
    } else if (record.envelope) {
      this.splicer.write(record, stamp, staging);
      this.file(record.origin, record.kind === 'log' ? 'logs' : 'traces', record.envelope, start);
    } else {
      const { signal, envelope } = writeEventAsOtlp(trace, record, stamp, staging);
      this.file(record.origin, signal, envelope, start);
    }
    if (staging.length > MAX_STAGED_BYTES) this.seal();
  }

  /** Honeycomb events mostly become spans. */
  routeFor(origin: Origin, format: Format): Route {
    const signal = format === 'events' ? 'traces' : format;
    const bySignal = getOrAdd(this.routes, origin, (): Routes => ({}));
    bySignal[signal] ??= routeOf(signal, origin.headers, '', origin.isSendKey);
    return bySignal[signal];
  }

  seal(): void {
    for (const request of this.open.values()) this.emit(request);
    this.open.clear();
    this.last = undefined;
    this.staging.reset();
  }

  /** Files the record that was just staged at `start`. */
  private file(origin: Origin, signal: Signal, envelope: Envelope, start: number): void {
    if (this.last?.origin !== origin || this.last.signal !== signal) {
      const route = this.routeFor(origin, signal);
      const request = getOrAdd(this.open, route.id, () => ({ route, builder: new RequestBuilder() }));
      this.last = { origin, signal, request };
    }
    const { request } = this.last;
    const { records, sizeBound } = request.builder;
    const end = this.staging.length;
    const limits = this.output.limits();
    if (
      records >= limits.entries ||
      (records > 0 && sizeBound + request.builder.growthBound(envelope, end - start) > limits.bytes)
    ) {
      this.emit(request);
    }
    request.builder.add(envelope, start, end);
  }

  private emit(request: OpenRequest): void {
    const { builder, route } = request;
    builder.write(this.staging.buffer, this.request.reset());
    this.output.emit({ route, body: this.request.view(), records: builder.records, entries: builder.records });
    request.builder = new RequestBuilder();
  }
}

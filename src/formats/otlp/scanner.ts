import { NO_BYTES } from '../../base/buffer-pool.js';
import { ByteWriter } from '../../base/byte-writer.js';
import { Refusal } from '../../base/refusal.js';
import { FLAG_BITS, INDEX_WIDTH, type RecordIndex, TRAITS } from '../record.js';
import { type Envelope, EnvelopeCache, type KnownResource } from './envelope.js';
import { scanLog, scanSpan } from './scan-record.js';
import { messageType, REQUEST_TYPES, type Shape, shapeOf } from './schema.js';
import { ENVELOPE_CHILD, LEGACY_SCOPE_GROUP, RESOURCE_GROUP } from './tags.js';
import { validateField, validateMessage } from './validate.js';
import { FieldReader } from './wire.js';

/** About 60,000 resources and scopes that were not seen before. */
const MAX_NEW_ENVELOPE_BYTES = 64 * 2 ** 20;

/** Checks a request of spans or log records, and notes where each record lies and which envelope it has. */
export class OtlpScanner {
  private readonly cache: EnvelopeCache;
  private readonly requestShape: Shape;
  private readonly resourceShape: Shape;
  private readonly scopeShape: Shape;
  private readonly scanRecord: typeof scanSpan;
  private readonly resourceReader = new FieldReader(NO_BYTES);
  private readonly scopeReader = new FieldReader(NO_BYTES);
  private readonly layer = new ByteWriter();
  private readonly numbers = new Map<Envelope, number>();
  private createdBefore = 0;
  private hasLimits = true;

  constructor(signal: 'traces' | 'logs') {
    const isLog = signal === 'logs';
    this.cache = new EnvelopeCache(isLog);
    this.requestShape = shapeOf(REQUEST_TYPES[signal]);
    this.resourceShape = shapeOf(messageType(isLog ? 'ResourceLogs' : 'ResourceSpans'));
    this.scopeShape = shapeOf(messageType(isLog ? 'ScopeLogs' : 'ScopeSpans'));
    this.scanRecord = isLog ? scanLog : scanSpan;
  }

  scan(bytes: Buffer, length: number, index: RecordIndex, hasLimits: boolean): void {
    this.hasLimits = hasLimits;
    this.createdBefore = this.cache.createdBytes;
    this.numbers.clear();
    for (const request = new FieldReader(bytes, 0, length); request.next(); ) {
      if (request.tag === RESOURCE_GROUP) this.scanResource(request, index);
      else validateField(this.requestShape, request, 0);
    }
  }

  private scanResource({ bytes, start, end }: FieldReader, index: RecordIndex): void {
    // The resource may follow its spans, so it is gathered in a pass of its own.
    const layer = this.layer.reset();
    const reader = this.resourceReader.reset(bytes, start, end);
    let scopeTag = LEGACY_SCOPE_GROUP;
    while (reader.next()) {
      if (reader.tag === ENVELOPE_CHILD) scopeTag = ENVELOPE_CHILD;
      else if (reader.tag !== LEGACY_SCOPE_GROUP) layer.range(bytes, reader.fieldStart, reader.end);
    }
    const resource = this.cache.resource(layer.view(), this.validateResource);
    this.chargeEnvelopes(index);
    for (reader.reset(bytes, start, end); reader.next(); ) {
      if (reader.tag === scopeTag) this.scanScope(reader, resource, index);
    }
  }

  private scanScope({ bytes, start, end }: FieldReader, resource: KnownResource, index: RecordIndex): void {
    const layer = this.layer.reset();
    const first = index.count;
    for (const reader = this.scopeReader.reset(bytes, start, end); reader.next(); ) {
      if (reader.tag === ENVELOPE_CHILD) this.scanRecord(bytes, reader.start, reader.end, index);
      else layer.range(bytes, reader.fieldStart, reader.end);
    }
    const envelope = this.cache.envelope(resource, layer.view(), this.validateScope);
    this.chargeEnvelopes(index);
    let number = this.numbers.get(envelope);
    if (number === undefined) {
      number = index.envelopes.push(envelope) - 1;
      this.numbers.set(envelope, number);
    }
    for (let record = first; record < index.count; record++) {
      index.rows[record * INDEX_WIDTH + TRAITS] |= number << FLAG_BITS;
    }
  }

  private chargeEnvelopes(index: RecordIndex): void {
    index.envelopeBytes = this.cache.createdBytes - this.createdBefore;
    if (this.hasLimits && index.envelopeBytes > MAX_NEW_ENVELOPE_BYTES) {
      throw new Refusal('too-large', 'the request has too many distinct resources and scopes; send smaller batches');
    }
  }

  private readonly validateResource = () =>
    validateMessage(this.resourceShape, this.layer.buffer, 0, this.layer.length, 1);
  private readonly validateScope = () => validateMessage(this.scopeShape, this.layer.buffer, 0, this.layer.length, 2);
}

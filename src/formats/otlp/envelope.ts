import { Refusal } from '../../base/refusal.js';
import type { Field, Value } from '../fields.js';
import { countMessages } from '../limits.js';
import { type AnyValue, readAttributes } from './any-value.js';
import { mendText } from './mend-text.js';
import { readRawAttributes } from './raw-attributes.js';
import { messageType, shapeOf } from './schema.js';
import * as tags from './tags.js';
import { FieldReader } from './wire.js';

/** Without their children, the envelopes of logs have these shapes too. */
const SHAPES = { resource: shapeOf(messageType('ResourceSpans')), scope: shapeOf(messageType('ScopeSpans')) };

const INSTRUMENTATION_PREFIXES = [
  'io.opentelemetry',
  'opentelemetry.instrumentation',
  'OpenTelemetry.Instrumentation',
  'OpenTelemetry::Instrumentation',
  'go.opentelemetry.io/contrib/instrumentation',
  '@opentelemetry/instrumentation',
  'github.com/open-telemetry/opentelemetry-collector',
  '@honeycombio/',
];

/**
 * A resource or a scope, with its schema URL and unknown fields: every field of a `ResourceSpans` or
 * `ScopeSpans` except its children. Senders repeat the same few in every request, so each is kept
 * once and decoded at most once.
 */
export class Layer {
  private decoded: Map<string, Value> | undefined;

  private raw: Map<string, AnyValue> | undefined;
  private mended: Buffer | undefined;

  constructor(
    readonly bytes: Buffer,
    private readonly level: 'resource' | 'scope',
    private readonly isLog: boolean,
  ) {}

  get fields(): ReadonlyMap<string, Value> {
    this.decoded ??= this.decode();
    return this.decoded;
  }

  /** The same bytes, fit to send. */
  get output(): Buffer {
    if (this.mended) return this.mended;
    const copy = Buffer.from(this.bytes);
    mendText(SHAPES[this.level], copy, 0, copy.length);
    this.mended = copy.equals(this.bytes) ? this.bytes : copy;
    return this.mended;
  }

  get rawAttributes(): ReadonlyMap<string, AnyValue> {
    this.raw ??= readRawAttributes(new FieldReader(this.parts().owner), this.attributeTag);
    return this.raw;
  }

  private get attributeTag(): number {
    return this.level === 'scope' ? tags.SCOPE_ATTRIBUTE : tags.RESOURCE_ATTRIBUTE;
  }

  /** A resource or scope that is given twice is one. */
  private parts(): { owner: Buffer; schemaUrl: string } {
    const pieces: Buffer[] = [];
    let schemaUrl = '';
    for (const reader = new FieldReader(this.bytes); reader.next(); ) {
      if (reader.tag === tags.ENVELOPE_OWNER) pieces.push(this.bytes.subarray(reader.start, reader.end));
      else if (reader.tag === tags.ENVELOPE_SCHEMA_URL) schemaUrl = reader.text();
    }
    return { owner: Buffer.concat(pieces), schemaUrl };
  }

  private decode(): Map<string, Value> {
    const fields = new Map<string, Value>();
    const { owner, schemaUrl } = this.parts();
    if (this.level === 'scope') addLibrary(owner, fields);
    readAttributes(new FieldReader(owner), this.attributeTag, fields, this.isLog);
    if (schemaUrl && !fields.has(`${this.level}.schema_url`)) fields.set(`${this.level}.schema_url`, schemaUrl);
    return fields;
  }
}

function addLibrary(scope: Buffer, fields: Map<string, Value>): void {
  let name = '';
  let version = '';
  for (const reader = new FieldReader(scope); reader.next(); ) {
    if (reader.tag === tags.SCOPE_NAME) name = reader.text();
    else if (reader.tag === tags.SCOPE_VERSION) version = reader.text();
  }
  if (name) fields.set('library.name', name);
  if (version) fields.set('library.version', version);
  if (INSTRUMENTATION_PREFIXES.some((prefix) => name.startsWith(prefix))) {
    fields.set('telemetry.instrumentation_library', true);
  }
}

/** The resource and scope around a span or log record. */
export class Envelope {
  private readonly fields: Field[] = [];
  private readonly values: (Value | undefined)[] = [];

  constructor(
    readonly resource: Layer,
    readonly scope: Layer,
  ) {}

  get length(): number {
    return this.resource.bytes.length + this.scope.bytes.length;
  }

  value(field: Field): Value | undefined {
    if (this.fields[field.id] !== field) {
      this.fields[field.id] = field;
      this.values[field.id] = this.scope.fields.get(field.name) ?? this.resource.fields.get(field.name);
    }
    return this.values[field.id];
  }
}

/** A resource, and the envelopes seen with it. */
export interface KnownResource {
  readonly layer: Layer;
  readonly envelopes: Map<number, Envelope>;
}

const MAX_LAYER_BYTES = 2 ** 20;
const MAX_CACHED_BYTES = 8 * 2 ** 20;
/** A layer's objects, beyond its bytes and their decoded twin. */
const LAYER_OVERHEAD_BYTES = 700;
const DECODED_MESSAGE_BYTES = 64;

/** Shares envelopes between requests. When full it starts afresh; those in use live on through their requests. */
export class EnvelopeCache {
  /** Grows by the size of every layer created, and never shrinks. */
  createdBytes = 0;
  private clearedAtBytes = 0;
  private readonly resources = new Map<number, KnownResource>();

  constructor(private readonly isLog: boolean) {}

  /** `validate` runs only on bytes not seen before. */
  resource(bytes: Buffer, validate: () => void): KnownResource {
    const hash = hashOf(bytes);
    let known = this.resources.get(hash);
    if (!known?.layer.bytes.equals(bytes)) {
      validate();
      known = { layer: this.create(bytes, 'resource'), envelopes: new Map() };
      this.resources.set(hash, known);
    }
    return known;
  }

  envelope(resource: KnownResource, scopeBytes: Buffer, validate: () => void): Envelope {
    const hash = hashOf(scopeBytes);
    let known = resource.envelopes.get(hash);
    if (!known?.scope.bytes.equals(scopeBytes)) {
      validate();
      known = new Envelope(resource.layer, this.create(scopeBytes, 'scope'));
      resource.envelopes.set(hash, known);
    }
    return known;
  }

  private create(bytes: Buffer, level: 'resource' | 'scope'): Layer {
    if (bytes.length > MAX_LAYER_BYTES) {
      throw new Refusal(
        'too-large',
        `a ${level} has ${bytes.length} bytes, over the limit of 1 MiB; shorten its attributes`,
      );
    }
    if (this.createdBytes - this.clearedAtBytes > MAX_CACHED_BYTES) {
      this.resources.clear();
      this.clearedAtBytes = this.createdBytes;
    }
    this.createdBytes +=
      3 * bytes.length + LAYER_OVERHEAD_BYTES + DECODED_MESSAGE_BYTES * countMessages(SHAPES[level], bytes);
    const copy = Buffer.allocUnsafeSlow(bytes.length);
    copy.set(bytes);
    return new Layer(copy, level, this.isLog);
  }
}

function hashOf(bytes: Buffer): number {
  let hash = bytes.length;
  let at = 0;
  for (; at + 4 <= bytes.length; at += 4) {
    const word = bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
    hash = Math.imul(hash ^ word, 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  for (; at < bytes.length; at++) hash = Math.imul(hash ^ bytes[at], 0x9e3779b1);
  return hash >> 2;
}

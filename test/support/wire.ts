// Writes the same message in the other ways that protobuf allows.
import fc from 'fast-check';
import { REQUEST_TYPES } from '../../src/formats/otlp/schema.js';
import { anyValue } from './otlp.js';

export function varint(value, padding = 0) {
  const bytes = [];
  for (let rest = BigInt(value); bytes.length === 0 || rest > 0n; rest >>= 7n) bytes.push(Number(rest & 0x7fn) | 0x80);
  for (let left = padding; left > 0 && bytes.length < 10; left--) bytes.push(0x80);
  bytes[bytes.length - 1] &= 0x7f;
  return Buffer.from(bytes);
}

export const field = (number, ...payload) => {
  const bytes = Buffer.concat(payload.map((piece) => Buffer.from(piece)));
  return Buffer.concat([varint(number * 8 + 2), varint(bytes.length), bytes]);
};

function fieldsOf(bytes) {
  let at = 0;
  const read = () => {
    let value = 0n;
    for (let shift = 0n; ; shift += 7n) {
      value |= BigInt(bytes[at] & 0x7f) << shift;
      if (bytes[at++] < 0x80) return value;
    }
  };
  const fields = [];
  while (at < bytes.length) {
    const tag = Number(read());
    const value = (tag & 7) === 0 ? read() : undefined;
    const length = { 0: 0, 1: 8, 5: 4 }[tag & 7] ?? Number(read());
    fields.push({ tag, value, payload: bytes.subarray(at, at + length) });
    at += length;
  }
  return fields;
}

export const UNKNOWN_MARK = 'unknown-field';

/** Interleaves fields, pads varints and adds unknown fields, at every level. Repeated fields keep their order. */
export function scramble(bytes, random, type = REQUEST_TYPES.traces) {
  const padded = (value) => varint(value, random() < 0.2 ? 1 + Math.floor(random() * 2) : 0);
  const byTag = new Map();
  for (const { tag, value, payload } of fieldsOf(bytes)) {
    const inner = type.fieldsById[tag >> 3].resolvedType;
    const body = inner?.fieldsById ? scramble(payload, random, inner) : payload;
    const pieces = value !== undefined ? [padded(value)] : (tag & 7) === 2 ? [padded(body.length), body] : [body];
    byTag.set(tag, [...(byTag.get(tag) ?? []), Buffer.concat([padded(tag), ...pieces])]);
  }
  const unknown = [
    field(77, UNKNOWN_MARK),
    Buffer.concat([varint(78 * 8), varint(2n ** 63n)]),
    Buffer.concat([varint(79 * 8 + 1), Buffer.alloc(8, 1)]),
    Buffer.concat([varint(80 * 8 + 5), Buffer.alloc(4, 1)]),
    Buffer.concat([varint(81 * 8 + 3), field(1, 'in a group'), varint(81 * 8 + 4)]),
  ];
  const queues = [...byTag.values(), ...(random() < 0.25 ? [[unknown[Math.floor(random() * unknown.length)]]] : [])];
  const out = [];
  while (queues.length > 0) {
    const pick = Math.floor(random() * queues.length);
    out.push(queues[pick].shift());
    if (queues[pick].length === 0) queues.splice(pick, 1);
  }
  return Buffer.concat(out);
}

const text = fc.oneof(
  fc.string(),
  fc.string({ unit: 'grapheme', maxLength: 8 }),
  fc.string({ minLength: 130, maxLength: 200 }),
);
const name = fc.constantFrom('a', 'b', 'http.route', 'ünï', 'k'.repeat(140));
const scalar = fc.oneof(
  text,
  fc.boolean(),
  fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }),
  fc.double().map((doubleValue) => ({ doubleValue })),
);
const value = fc.oneof(
  { arbitrary: scalar, weight: 8 },
  fc.array(scalar, { maxLength: 3 }),
  fc.dictionary(name, scalar, { maxKeys: 2 }),
  fc.uint8Array({ maxLength: 5 }),
);
const attributes = fc.array(fc.record({ key: name, value: value.map(anyValue) }), { maxLength: 4 });
const id = (length) => fc.uint8Array({ minLength: length, maxLength: length, min: 1 });
const nanos = fc.bigInt({ min: 0n, max: 2n ** 63n }).map(String);
const few = (arbitrary, maxLength) => fc.array(arbitrary, { maxLength });

const anySpan = fc.record(
  {
    traceId: fc.integer({ min: 1, max: 4 }).map((byte) => Buffer.alloc(16, byte)),
    spanId: id(8),
    parentSpanId: id(8),
    name: text,
    kind: fc.integer({ min: 0, max: 5 }),
    startTimeUnixNano: nanos,
    endTimeUnixNano: nanos,
    attributes,
    events: few(fc.record({ timeUnixNano: nanos, name: text, attributes }), 2),
    links: few(fc.record({ traceId: id(16), spanId: id(8), attributes }), 1),
    status: fc.record({ code: fc.integer({ min: 0, max: 2 }), message: text }),
    flags: fc.integer({ min: 0, max: 1023 }),
  },
  { requiredKeys: ['traceId', 'spanId'] },
);

export const anyRequest = fc.record({
  resourceSpans: few(
    fc.record({
      resource: fc.record({ attributes }),
      schemaUrl: text,
      scopeSpans: few(
        fc.record({ scope: fc.record({ name: text, attributes }), schemaUrl: text, spans: few(anySpan, 4) }),
        2,
      ),
    }),
    3,
  ),
});

import { fileURLToPath } from 'node:url';
import protobuf from 'protobufjs';
import { NameTable } from '../text.js';
import { FIXED32, FIXED64, LENGTH, tagOf, VARINT } from './wire.js';

const root = protobuf.loadSync(
  ['traces', 'logs', 'metrics', 'rpc'].map((name) =>
    fileURLToPath(new URL(`../../../proto/${name}.proto`, import.meta.url)),
  ),
);
root.resolveAll();

/** A message of proto/, for code off the hot path. */
export function messageType(name: string): protobuf.Type {
  return root.lookupType(`otlp.${name}`);
}

export const REQUEST_TYPES = {
  traces: messageType('ExportTraceServiceRequest'),
  logs: messageType('ExportLogsServiceRequest'),
  metrics: messageType('ExportMetricsServiceRequest'),
};

/** A message's fields, in the form that the validator and the JSON transcoder look them up. */
export interface Shape {
  readonly name: string;
  readonly byNumber: (ShapeField | undefined)[];
  readonly byJsonKey: NameTable<ShapeField>;
}

export interface ShapeField {
  readonly name: string;
  readonly tag: number;
  /** A scalar type of protobuf, or `message`, `enum` or `id`: bytes that JSON writes in hex. */
  readonly type: string;
  readonly repeated: boolean;
  readonly message: Shape | undefined;
  readonly enumValues: ReadonlyMap<string, number> | undefined;
}

/** As literals, these compare by identity. The parser's own strings would be compared letter by letter, for every field. */
const SCALAR_TYPES = [
  'string',
  'bytes',
  'bool',
  'double',
  'int64',
  'uint64',
  'uint32',
  'sint32',
  'fixed32',
  'fixed64',
  'sfixed64',
];

const WIRE_TYPES: Record<string, number> = {
  message: LENGTH,
  string: LENGTH,
  bytes: LENGTH,
  id: LENGTH,
  double: FIXED64,
  fixed64: FIXED64,
  sfixed64: FIXED64,
  fixed32: FIXED32,
};

/** JSON keys from before OTLP 0.15. */
const OTHER_JSON_KEYS: Record<string, string> = { scope: 'instrumentationLibrary' };

const shapes = new Map<protobuf.Type, Shape>();

export function shapeOf(type: protobuf.Type): Shape {
  const known = shapes.get(type);
  if (known) return known;
  const shape: Shape = { name: type.name, byNumber: [], byJsonKey: new NameTable() };
  shapes.set(type, shape);
  for (const field of type.fieldsArray) {
    const described = describe(field);
    shape.byNumber[field.id] = described;
    for (const key of [field.name, OTHER_JSON_KEYS[field.name] ?? field.name]) {
      shape.byJsonKey.set(key.replace(/[A-Z]/g, '_$&').toLowerCase(), described);
      shape.byJsonKey.set(key, described);
    }
  }
  return shape;
}

export function isIdField(field: protobuf.Field): boolean {
  return field.type === 'bytes' && field.name.endsWith('Id');
}

function describe(field: protobuf.Field): ShapeField {
  const { name, repeated, resolvedType } = field;
  const message = resolvedType instanceof protobuf.Type ? shapeOf(resolvedType) : undefined;
  const enumValues = resolvedType instanceof protobuf.Enum ? new Map(Object.entries(resolvedType.values)) : undefined;
  const type = message
    ? 'message'
    : enumValues
      ? 'enum'
      : isIdField(field)
        ? 'id'
        : SCALAR_TYPES.find((scalar) => scalar === field.type);
  if (!type) throw new Error(`proto/ uses ${field.type}, which the transcoder does not know`);
  return { name, tag: tagOf(field.id, WIRE_TYPES[type] ?? VARINT), type, repeated, message, enumValues };
}

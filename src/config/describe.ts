import { z } from 'zod';
import { durationText } from '../base/figures.js';
import { isTree } from './document.js';

export type JsonSchema = z.core.JSONSchema.JSONSchema;

/** What editors and the reference pages know of a schema: the values as they are written. */
export function jsonSchemaOf(schema: z.ZodType): JsonSchema {
  return z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' });
}

/** Parsed settings as a user would write them, defaults included. */
export function toWritten(schema: z.ZodType, settings: unknown): unknown {
  const root = jsonSchemaOf(schema);
  const write = (value: unknown, given: unknown): unknown => {
    const { $ref } = (isTree(given) ? given : {}) as JsonSchema;
    const node = ($ref ? root.$defs?.[$ref.split('/').at(-1) ?? ''] : isTree(given) ? given : {}) as JsonSchema;
    if (typeof value === 'number' && node.title === 'duration') return durationText(value);
    if (Array.isArray(value)) return value.map((member) => write(member, node.items));
    if (!isTree(value)) return value;
    const present = Object.entries(value).filter(([, member]) => member !== undefined);
    return Object.fromEntries(
      present.map(([key, member]) => [key, write(member, node.properties?.[key] ?? node.additionalProperties)]),
    );
  };
  return write(settings, root);
}

import type { Comparison } from '../../config/rules-schema.js';
import type { Columns } from '../../fields/columns.js';
import type { Column, Scope } from '../../fields/trace-view.js';
import { ROOT_PREFIX } from '../shared/sampler.js';
import { type Access, virtualAccess } from './virtual.js';

/** Reads the first of `names` that is present. With `nested`, a dotted name may also be a path into JSON. */
export function compileAccess(
  names: readonly string[],
  type: Comparison['Type'],
  nested: boolean,
  columns: Columns,
): Access {
  const direct = names.map((name) => virtualAccess(name, type, columns) ?? accessTo(name, columns, plainRead));
  const accesses = nested
    ? [...direct, ...names.filter((name) => !name.startsWith('?.')).map((name) => accessTo(name, columns, nestedRead))]
    : direct;
  if (accesses.length === 1) return accesses[0];
  return {
    isPerTrace: accesses.every((access) => access.isPerTrace),
    needsRoot: accesses.every((access) => access.needsRoot),
    read(trace, item) {
      for (const access of accesses) {
        const value = access.read(trace, item);
        if (value !== undefined) return value;
      }
      return undefined;
    },
  };
}

function accessTo(name: string, columns: Columns, compile: typeof plainRead): Access {
  if (!name.startsWith(ROOT_PREFIX))
    return { read: compile(name, columns, 'all'), isPerTrace: false, needsRoot: false };
  const read = compile(name.slice(ROOT_PREFIX.length), columns, 'root');
  return { read: (trace) => (trace.root < 0 ? undefined : read(trace, trace.root)), isPerTrace: true, needsRoot: true };
}

function plainRead(name: string, columns: Columns, scope: Scope): Access['read'] {
  const field = columns.field(name, scope);
  return (trace, item) => trace.value(item, field);
}

/** Tries each dot as the point where the field's name ends and the path begins. The result is always text. */
function nestedRead(name: string, columns: Columns, scope: Scope): Access['read'] {
  const steps = name.split('.');
  const splits: [Column, string[]][] = steps
    .slice(1)
    .map((_, dot) => [columns.field(steps.slice(0, dot + 1).join('.'), scope), steps.slice(dot + 1)]);
  return (trace, item) => {
    for (const [field, path] of splits) {
      const found = follow(trace.value(item, field), path);
      if (found !== undefined) return typeof found === 'string' ? found : found === null ? '' : stringify(found);
    }
    return undefined;
  };
}

function follow(start: unknown, path: readonly string[]): unknown {
  let node = start;
  for (const step of path) {
    if (typeof node === 'string') node = parse(node);
    if (Array.isArray(node) && step === '#') node = node.length;
    else if (typeof node === 'object' && node !== null && Object.hasOwn(node, step)) node = Reflect.get(node, step);
    else return undefined;
  }
  return node;
}

function parse(text: string): unknown {
  if (!/^\s*[[{]/.test(text)) return undefined;
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** JSON inside a string may nest deeper than `stringify` can follow. */
function stringify(value: unknown): string | undefined {
  try {
    return JSON.stringify(value);
  } catch {
    return undefined;
  }
}

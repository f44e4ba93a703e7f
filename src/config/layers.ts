import type { z } from 'zod';
import { isTree, type ParsedFile, type Tree } from './document.js';
import { ConfigError, type Path, type Problem, pathText, type Remark, remarksOf } from './problems.js';
import { nearest } from './spelling.js';

export function valueAt(tree: unknown, path: Path): unknown {
  return path.reduce(
    (node, step) => (typeof node === 'object' && node !== null ? Reflect.get(node, step) : undefined),
    tree,
  );
}

/** Maps merge down to `depth`; anything else is replaced. A group left empty changes nothing. */
function merge(base: unknown, over: unknown, depth: number): unknown {
  if (!isTree(base) || depth === 0) return over;
  if (!isTree(over)) return over ?? base;
  const overridden = Object.entries(over).map(([key, value]) => [key, merge(base[key], value, depth - 1)]);
  return { ...base, ...Object.fromEntries(overridden) };
}

/** Several files read as one, later ones overriding earlier ones, with each remark traced back to its file and line. */
export class Layers {
  readonly tree: Tree;
  readonly warnings: Problem[] = [];

  constructor(
    private readonly files: readonly ParsedFile[],
    mergeDepth: number,
  ) {
    this.tree = structuredClone(
      files.reduce<unknown>((merged, file) => merge(merged, file.tree, mergeDepth), {}),
    ) as Tree;
  }

  warn(remark: Remark): void {
    this.warnings.push(this.place(remark));
  }

  error(...remarks: Remark[]): ConfigError {
    return new ConfigError(remarks.map((remark) => this.place(remark)));
  }

  /** If `lenient`, an unknown key is a warning: it is taken for the known key that it plainly means, or left out. */
  parse<T>(schema: z.ZodType<T>, lenient: boolean): T {
    for (;;) {
      const result = schema.safeParse(this.tree);
      if (result.success) return result.data;
      const { issues } = result.error;
      const unknown = issues.filter((issue) => issue.code === 'unrecognized_keys');
      if (!lenient || unknown.length === 0 || !unknown.every((issue) => this.mend(issue))) {
        // A misspelt key also makes the right one look missing, so it comes first.
        throw this.error(
          ...[...unknown, ...issues.filter((issue) => issue.code !== 'unrecognized_keys')].flatMap(remarksOf),
        );
      }
    }
  }

  private mend(issue: z.core.$ZodIssueUnrecognizedKeys): boolean {
    const parent = valueAt(this.tree, issue.path);
    if (!isTree(parent)) return false;
    for (const key of issue.keys) {
      // Refinery's JSON rules have lower-case keys, and call their lists `rule` and `condition`.
      const meant = nearest(key, issue.message.split(','));
      const isMeant = meant !== undefined && [key.toLowerCase(), `${key.toLowerCase()}s`].includes(meant.toLowerCase());
      if (isMeant) parent[meant] ??= parent[key];
      else this.warn({ path: [...issue.path, key], message: 'is not a known key, and is ignored' });
      delete parent[key];
    }
    return true;
  }

  private place({ path, message }: Remark): Problem {
    const places = this.files.map((file) => ({ file: file.name, ...file.locate(path) }));
    const deepest = Math.max(...places.map(({ depth }) => depth));
    const { file, line } = places.findLast(({ depth }) => depth === deepest) ?? { file: 'config', line: undefined };
    return { file, line, message: `${pathText(path) || 'the file'} ${message}` };
  }
}

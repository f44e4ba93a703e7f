import { decodeSource, isTree, type ParsedFile, parseSource } from '../config/document.js';
import type { Path } from '../config/problems.js';
import type { Source } from '../config/source.js';

export type Dialect = 'tail_sampling' | 'cascading_filter' | 'sampling';

/** A processor's settings, found somewhere in a file. */
export interface Found {
  readonly dialect: Dialect;
  /** As pipelines name it. */
  readonly name: string;
  readonly block: unknown;
  readonly path: Path;
  readonly file: ParsedFile;
}

export interface Findings {
  readonly processors: Found[];
  /** The names in the traces pipelines. */
  readonly inUse: string[];
  /** The `resolver` of each `loadbalancing` exporter. */
  readonly resolvers: unknown[];
}

const PROCESSOR = /^(tail_sampling|cascading_filter)(\/.*)?$/;
const MAX_DEPTH = 10;

/** Looks through a whole config, Helm values, an operator resource or a bare block. Throws if the file cannot be parsed. */
export function recognise(source: Source): Findings {
  const findings: Findings = { processors: [], inUse: [], resolvers: [] };
  const text = decodeSource(source);
  if (source.syntax === 'toml' || /^\W*RulesVersion\W/im.test(text)) return findings;
  // Each document by itself, on the lines where it stands.
  let line = 0;
  for (const part of text.split(/^---[ \t]*$/m)) {
    if (/^\s*[^#\s]/m.test(part)) search(source, '\n'.repeat(line) + part, findings);
    line += part.split('\n').length - 1;
  }
  return findings;
}

function search(source: Source, text: string, findings: Findings): void {
  const file = parseSource({ ...source, bytes: Buffer.from(text) });
  const found = (dialect: Dialect, name: string, block: unknown, path: Path) =>
    findings.processors.push({ dialect, name, block, path, file });
  const { tree } = file;
  const bare = bareDialect(tree);
  if (bare) return void found(bare, bare, tree, []);

  const visit = (node: unknown, path: Path) => {
    const key = String(path.at(-1));
    // An operator resource or a ConfigMap may hold the config as text.
    if (typeof node === 'string' && /^\s*(tail_sampling|cascading_filter)\S*:/m.test(node))
      search(source, '\n'.repeat(file.locate(path).line ?? 0) + node, findings);
    if (typeof node !== 'object' || path.length > MAX_DEPTH) return;
    if (PROCESSOR.test(key) && !Array.isArray(node)) found(key.split('/')[0] as Dialect, key, node, path);
    else if (isTree(node) && bareDialect(node) === 'sampling')
      found('sampling', String(node.alias ?? `sampling/${findings.processors.length + 1}`), node, path);
    else if (/^load_?balancing(\/|$)/.test(key) && isTree(node)) findings.resolvers.push(node.resolver);
    else if (key === 'processors' && Array.isArray(node) && path.includes('pipelines'))
      findings.inUse.push(...node.map(String));
    else
      for (const [name, member] of Object.entries(node ?? {}))
        visit(member, [...path, Array.isArray(node) ? Number(name) : name]);
  };
  visit(tree, []);
}

function bareDialect(block: Record<string, unknown>): Dialect | undefined {
  if (block.name === 'sampling' && 'type' in block) return 'sampling';
  if (Object.keys(block).some((key) => /^(trace_(accept|reject)_filters|probabilistic_filtering_)/.test(key)))
    return 'cascading_filter';
  if (!Array.isArray(block.policies)) return undefined;
  return block.policies.every((policy) => isTree(policy) && !('type' in policy) && 'spans_per_second' in policy) &&
    block.policies.length > 0
    ? 'cascading_filter'
    : 'tail_sampling';
}

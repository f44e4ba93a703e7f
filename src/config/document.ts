import { parse as parseToml, TomlError } from 'smol-toml';
import {
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  type YAMLError,
} from 'yaml';
import { encodingOf } from '../base/encoding.js';
import { messageOf } from '../base/log.js';
import { narrowed } from '../base/numbers.js';
import { ConfigError, type Path } from './problems.js';
import type { Source } from './source.js';

export type Tree = Record<string, unknown>;

/** A parsed file that still knows where each setting stood. */
export interface ParsedFile {
  readonly name: string;
  readonly tree: Tree;
  /** The line of the longest part of `path` that the file has, and that part's length. `file` replaces the name. */
  locate(path: Path): { line: number | undefined; depth: number; file?: string };
}

/** Enough for any file that shares settings, and far too few for one that expands without end. */
const MAX_ALIASES = 1000;

const MENDS: Partial<Record<YAMLError['code'], string>> = {
  TAB_AS_INDENT: 'a tab is used to indent, which YAML forbids: use spaces',
  DUPLICATE_KEY: 'this key already stands in the same map: remove or rename one of the two',
  MULTIPLE_DOCS: 'a second document begins here: keep one, or give each its own file',
  TAG_RESOLVE_FAILED: `a value that starts with "!" must be quoted, as in '!='`,
};

/** What copying from a web page brings along. The parser would blame something else. */
const PASTING_FAULTS: [RegExp, string][] = [
  [/^```/, 'has a Markdown code fence: delete the line'],
  [/^[ -]*([\w.]+ *[:=]? *)?\u00a0/, 'has a no-break space where the syntax needs a space: type it again'],
];

export function isTree(value: unknown): value is Tree {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function parseSource(source: Source): ParsedFile {
  const text = decodeSource(source);
  // A failed write leaves an empty file, and an empty config would mean "send everything to Honeycomb".
  if (text.trim() === '')
    throw new ConfigError([{ file: source.name, message: 'is empty: restore it, or leave it out' }]);
  for (const [pattern, message] of PASTING_FAULTS) {
    const line = text.split('\n').findIndex((each) => pattern.test(each)) + 1;
    if (line > 0) throw new ConfigError([{ file: source.name, line, message }]);
  }
  const file = source.syntax === 'toml' ? fromToml(source.name, text) : fromYaml(source.name, text);
  if (!isTree(file.tree))
    throw new ConfigError([
      { file: source.name, line: 1, message: 'must hold a map of settings, as "Key: value" lines' },
    ]);
  const locate = (path: Path) => {
    const variable = source.variableAt?.(path);
    return variable ? { file: variable, line: undefined, depth: path.length } : file.locate(path);
  };
  return { ...file, locate };
}

export function decodeSource({ name, bytes }: Source): string {
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/\r\n?/g, '\n');
  } catch {
    const lines = new TextDecoder(encoding).decode(bytes).split('\n');
    const line = lines.findIndex((each) => each.includes('\ufffd')) + 1;
    throw new ConfigError([{ file: name, line, message: 'has a character that is not UTF-8: save the file as UTF-8' }]);
  }
}

/** Only integers too large for a number stay bigints. */
function narrowIntegers(value: unknown): unknown {
  if (typeof value === 'bigint') return narrowed(value);
  if (Array.isArray(value)) return value.map(narrowIntegers);
  if (!isTree(value) || value instanceof Date) return value;
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, narrowIntegers(member)]));
}

/** Go's YAML reads `50_000` as a number, and so must a rule's `Value`. */
const GROUPED_NUMBER = {
  tag: 'tag:yaml.org,2002:float',
  default: true,
  test: /^[-+]?\d+(_\d+)+(\.\d+)?$/,
  resolve: (text: string) => (text.includes('.') ? Number : BigInt)(text.replaceAll('_', '')),
};

/** JSON is read as YAML, of which it is a part. */
function fromYaml(name: string, text: string): ParsedFile {
  const lineCounter = new LineCounter();
  const document = parseDocument(text, {
    lineCounter,
    prettyErrors: false,
    intAsBigInt: true,
    merge: true,
    customTags: [GROUPED_NUMBER],
  });
  const lineAt = (offset: number) => lineCounter.linePos(offset).line;
  const [fault] = [...document.errors, ...document.warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED')];
  if (fault) {
    // The parser's message may go on to quote the file, and with it a secret.
    const cause = fault.message.replace(/: .*/s, '');
    const message =
      MENDS[fault.code] ??
      `is not valid YAML (${cause}): check the indentation, and quote values such as '>=' or those with ": "`;
    throw new ConfigError([{ file: name, line: lineAt(fault.pos[0]), message }]);
  }
  try {
    const tree = narrowIntegers(document.toJS({ maxAliasCount: MAX_ALIASES }) ?? {}) as Tree;
    return { name, tree, locate: (path) => locateInYaml(document, path, lineAt) };
  } catch (error) {
    throw new ConfigError([
      {
        file: name,
        message: `has aliases that cannot be expanded (${messageOf(error).replace(/: .*/s, '')}): write the values out, or quote a value that starts with "*"`,
      },
    ]);
  }
}

function locateInYaml(
  document: Document,
  path: Path,
  lineAt: (offset: number) => number,
): ReturnType<ParsedFile['locate']> {
  let node: unknown = document.contents;
  let offset = 0;
  let depth = 0;
  for (const step of path) {
    if (isAlias(node)) node = node.resolve(document);
    const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && String(key.value) === step) : undefined;
    // A single condition may stand where a list is expected.
    const member = isSeq(node) ? node.items[Number(step)] : step === 0 ? node : undefined;
    const marker = pair?.key ?? member;
    if (!isNode(marker)) break;
    offset = marker.range?.[0] ?? offset;
    node = pair ? pair.value : member;
    depth++;
  }
  return { line: lineAt(offset), depth };
}

function fromToml(name: string, text: string): ParsedFile {
  try {
    const tree = narrowIntegers(parseToml(text, { integersAsBigInt: 'asNeeded' })) as Tree;
    return { name, tree, locate: (path) => locateInToml(text, path) };
  } catch (error) {
    const line = error instanceof TomlError ? error.line : undefined;
    throw new ConfigError([{ file: name, line, message: messageOf(error).split('\n')[0] }]);
  }
}

/** The TOML parser keeps no positions, so each key is looked for from where its parent was found. */
function locateInToml(text: string, path: Path): ReturnType<ParsedFile['locate']> {
  const lines = text
    .split('\n')
    .map((line) => (line.trim().startsWith('#') ? [] : line.split('=')[0].split(/[\s.[\]"']+/)));
  let line = 0;
  let depth = 0;
  for (const [position, step] of path.entries()) {
    const word = typeof step === 'number' ? String(path[position - 1]) : String(step);
    const isMatch = (words: string[]) =>
      typeof step === 'number' ? words.findLast(Boolean) === word : words.includes(word);
    const matches = lines.flatMap((words, number) => (number >= line && isMatch(words) ? [number] : []));
    const found = matches.at(typeof step === 'number' ? step : 0);
    if (found === undefined) break;
    line = found;
    depth++;
  }
  return { line: line + 1, depth };
}

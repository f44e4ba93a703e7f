import { dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseSource } from './document.js';
import { Layers } from './layers.js';
import { VERSION_1_MEND } from './load-config.js';
import type { Environment } from './overrides.js';
import type { Path, Place, Problem, Remark } from './problems.js';
import { type LeafChoice, type Rules, rulesSchema, type SamplerSettings } from './rules-schema.js';
import type { Source } from './source.js';

/** A later file replaces a target whole. */
const TARGET_DEPTH = 2;

/** Another system's policies, as our rules. */
export interface Conversion {
  readonly text: string;
  readonly waits: { readonly TraceTimeout: string; readonly SendDelay: string } | undefined;
  readonly differences: readonly string[];
}

export interface RulesOptions {
  readonly lenient?: boolean;
  readonly environment?: Environment;
  /** Finds what is valid but unlikely to be meant. */
  readonly review?: (rules: Rules) => Remark[];
  readonly convert?: (source: Source, environment: Environment) => Conversion | undefined;
  /** Throws if the module cannot be used. */
  readonly loadPlugin?: (settings: SamplerSettings<'PluginSampler'>) => Promise<void>;
}

export interface LoadedRules {
  readonly rules: Rules;
  readonly warnings: Problem[];
  /** The waits of a converted file. */
  readonly waits: Conversion['waits'];
  /** Each `Module` is by now an absolute path. */
  readonly plugins: (Place & { settings: SamplerSettings<'PluginSampler'> })[];
}

export function loadRules(sources: readonly Source[], options: RulesOptions = {}): LoadedRules {
  const conversions = sources.map((source) => options.convert?.(source, options.environment ?? {}));
  const files = sources.map((source, position) => {
    const text = conversions[position]?.text;
    return parseSource(text ? { ...source, name: `${source.name}, as converted`, bytes: Buffer.from(text) } : source);
  });
  const layers = new Layers(files, TARGET_DEPTH);
  const { tree } = layers;
  if (String(tree.RulesVersion) === '1' || (tree.RulesVersion === undefined && typeof tree.Sampler === 'string')) {
    throw layers.error({ path: [], message: VERSION_1_MEND });
  }
  const rules = layers.parse(rulesSchema, options.lenient ?? false);
  for (const remark of options.review?.(rules) ?? []) layers.warn(remark);

  const plugins = pluginsOf(rules).map(({ path, settings }) => {
    // Where the key was respelt, no file has it as it now stands, and any might be the one.
    const position = files.findLastIndex((file) => file.locate(path).depth === path.length);
    if (
      sources
        .slice(Math.max(0, position))
        .some(({ isRemote }, later) => isRemote && (later === 0 || position < 0 || options.lenient))
    ) {
      throw layers.error({
        path,
        message: 'cannot stand in rules that come from a URL, since it loads code: put this target in a local file',
      });
    }
    const { name } = sources[Math.max(0, position)];
    settings.Module = resolve(dirname(name.startsWith('file:') ? fileURLToPath(name) : name), settings.Module);
    return { file: name, line: files[position]?.locate(path).line, settings };
  });
  const differences = conversions.flatMap(
    (conversion, position) =>
      conversion?.differences.map((message) => ({ file: sources[position].name, message })) ?? [],
  );
  return {
    rules,
    warnings: [...differences, ...layers.warnings],
    waits: conversions.findLast(Boolean)?.waits,
    plugins,
  };
}

function pluginsOf({ Samplers }: Rules): { path: Path; settings: SamplerSettings<'PluginSampler'> }[] {
  const at = (path: Path, choice: LeafChoice | undefined) =>
    choice?.PluginSampler ? [{ path: [...path, 'PluginSampler', 'Module'], settings: choice.PluginSampler }] : [];
  return Object.entries(Samplers).flatMap(([target, choice]) => [
    ...at(['Samplers', target], choice),
    ...(choice.RulesBasedSampler?.Rules ?? []).flatMap((rule, position) =>
      at(['Samplers', target, 'RulesBasedSampler', 'Rules', position, 'Sampler'], rule.Sampler),
    ),
  ]);
}

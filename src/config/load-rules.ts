import { parseSource } from './document.js';
import { Layers } from './layers.js';
import { VERSION_1_MEND } from './load-config.js';
import type { Problem, Remark } from './problems.js';
import { type Rules, rulesSchema } from './rules-schema.js';
import type { Source } from './source.js';

/** A later file replaces a target whole. */
const TARGET_DEPTH = 2;

export interface RulesOptions {
  readonly lenient?: boolean;
  /** Finds what is valid but unlikely to be meant. */
  readonly review?: (rules: Rules) => Remark[];
}

export function loadRules(
  sources: readonly Source[],
  options: RulesOptions = {},
): { rules: Rules; warnings: Problem[] } {
  const layers = new Layers(sources.map(parseSource), TARGET_DEPTH);
  const { tree } = layers;
  if (String(tree.RulesVersion) === '1' || (tree.RulesVersion === undefined && typeof tree.Sampler === 'string')) {
    throw layers.error({ path: [], message: VERSION_1_MEND });
  }
  const rules = layers.parse(rulesSchema, options.lenient ?? false);
  for (const remark of options.review?.(rules) ?? []) layers.warn(remark);
  return { rules, warnings: layers.warnings };
}

import { InvalidArgumentError } from 'commander';
import type { z } from 'zod';
import type { RulesOptions } from '../config/load-rules.js';
import { convert } from '../dialects/convert.js';
import { loadPlugin } from '../samplers/plugin.js';
import { reviewRules } from '../samplers/review.js';

export const collect = (value: string, earlier: string[] = []) => [...earlier, value];

/** Reads an option's value as a config file's would be. */
export function parsedAs<T>(schema: z.ZodType<T>): (value: string) => T {
  return (value) => {
    const result = schema.safeParse(value);
    if (!result.success) throw new InvalidArgumentError(`It ${result.error.issues[0].message}.`);
    return result.data;
  };
}

/** How every command loads rules. */
export const RULES_OPTIONS: RulesOptions = { review: reviewRules, convert, loadPlugin };

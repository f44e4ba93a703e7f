import { InvalidArgumentError } from 'commander';
import type { z } from 'zod';

export const collect = (value: string, earlier: string[] = []) => [...earlier, value];

/** Reads an option's value as a config file's would be. */
export function parsedAs<T>(schema: z.ZodType<T>): (value: string) => T {
  return (value) => {
    const result = schema.safeParse(value);
    if (!result.success) throw new InvalidArgumentError(`It ${result.error.issues[0].message}.`);
    return result.data;
  };
}

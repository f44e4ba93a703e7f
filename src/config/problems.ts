import type { z } from 'zod';
import { printable } from '../base/log.js';
import { didYouMean } from './spelling.js';

export type Path = readonly PropertyKey[];

export interface Place {
  readonly file: string;
  readonly line?: number | undefined;
}

export interface Problem extends Place {
  readonly message: string;
}

/** Something to say about a setting, before its place in the files is looked up. */
export interface Remark {
  readonly path: Path;
  /** Continues a sentence that begins with the setting's name. */
  readonly message: string;
}

export class ConfigError extends Error {
  constructor(readonly problems: readonly Problem[]) {
    super(problems.map(formatProblem).join('\n'));
  }
}

export function formatProblem({ file, line, message }: Problem): string {
  return printable(`${file}${line ? `:${line}` : ''}: ${message}`);
}

export function pathText(path: Path): string {
  return path
    .map((step, position) => (typeof step === 'number' ? `[${step}]` : `${position > 0 ? '.' : ''}${String(step)}`))
    .join('');
}

export function remarksOf(issue: z.core.$ZodIssue): Remark[] {
  if (issue.code !== 'unrecognized_keys') return [issue];
  const known = issue.message.split(',');
  return issue.keys.map((key) => ({
    path: [...issue.path, key],
    message: `is not a known key.${didYouMean(key, known) || ` Check its indentation; here can stand ${known.join(', ')}.`}`,
  }));
}

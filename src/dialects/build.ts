// The parts of a rules file as they are written, with just enough algebra to keep a translation readable.
import { RE2JS } from 're2js';
import { messageOf } from '../base/log.js';
import type { Value } from '../formats/fields.js';
import type { Setting } from './setting.js';

export interface Condition {
  readonly Field?: string;
  readonly Fields?: readonly string[];
  readonly Operator?: string;
  readonly Value?: Value | readonly Value[];
  readonly Datatype?: string;
  readonly Type?: string;
  readonly Scope?: 'span';
  readonly All?: readonly Condition[];
  readonly Any?: readonly Condition[];
  readonly Not?: Condition;
}

export interface WrittenLimit {
  readonly Rate: number;
  readonly Unit?: 'bytes';
  readonly Window: number;
  readonly Interval?: string;
  readonly Excess?: 'drop' | 'next';
}

export interface Action {
  readonly SampleRate?: number;
  readonly Drop?: true;
  readonly Limit?: WrittenLimit;
  readonly OnlySpare?: true;
}

export interface WrittenRule extends Action {
  readonly Name: string;
  readonly Conditions?: readonly Condition[];
}

export interface Translation {
  readonly rules: readonly WrittenRule[];
  readonly limit?: WrittenLimit | undefined;
  /** From a trace's first span, and after its root if that is shorter. */
  readonly waitMs?: number;
  readonly afterRootMs?: number | undefined;
  /** Each way in which the result differs from the original. */
  readonly differences: readonly string[];
}

export const ALWAYS: Condition = { All: [] };
export const NEVER: Condition = { Any: [] };
export const STATUS_CODES = ['UNSET', 'OK', 'ERROR'];

export function test(Field: string, Operator: string, operand?: Condition['Value'], more: Condition = {}): Condition {
  return { Field, Operator, ...(operand !== undefined && { Value: operand }), ...more };
}

function join(kind: 'All' | 'Any', conditions: readonly Condition[]): Condition {
  const members = conditions.flatMap((condition) => (condition.Scope ? undefined : condition[kind]) ?? [condition]);
  const decisive = kind === 'All' ? NEVER : ALWAYS;
  if (members.includes(decisive)) return decisive;
  if (members.length <= 1) return members[0] ?? (kind === 'All' ? ALWAYS : NEVER);
  return { [kind]: members };
}

export const all = (...conditions: Condition[]) => join('All', conditions);
export const any = (...conditions: Condition[]) => join('Any', conditions);

export function not(condition: Condition): Condition {
  if (condition === ALWAYS || condition === NEVER) return condition === ALWAYS ? NEVER : ALWAYS;
  return (condition.Scope ? undefined : condition.Not) ?? { Not: condition };
}

/** One span must satisfy all of it. */
export function onOneSpan(condition: Condition): Condition {
  return condition.Operator || condition === ALWAYS || condition === NEVER
    ? condition
    : { Scope: 'span', ...condition };
}

export function within(
  field: string,
  min: number | undefined,
  max: number | undefined,
  more: Condition = {},
): Condition {
  return all(
    min === undefined ? ALWAYS : test(field, '>=', min, more),
    max === undefined ? ALWAYS : test(field, '<=', max, more),
  );
}

export function oneOf(field: string, values: readonly Value[], more: Condition = {}): Condition {
  return values.length <= 1
    ? any(...values.map((value) => test(field, '=', value, more)))
    : test(field, 'in', values, more);
}

/** Holds if it does for a span's attribute or a resource's. Neither hides the other. */
export function onSpanOrResource(key: string, condition: (field: string, isResource: boolean) => Condition): Condition {
  return any(
    onOneSpan(condition(`?.span.attributes.${key}`, false)),
    onOneSpan(condition(`?.resource.attributes.${key}`, true)),
  );
}

export function checkedPattern(pattern: string, setting: Setting): string {
  try {
    RE2JS.compile(pattern);
    return pattern;
  } catch (error) {
    throw setting.refuse(`has a pattern that RE2 does not take (${messageOf(error)})`);
  }
}

export function matchingAny(field: string, patterns: Setting): Condition {
  return any(
    ...patterns
      .list()
      .map((pattern) => test(field, 'matches', checkedPattern(pattern.text(), pattern), { Type: 'string' })),
  );
}

export function statusIn(codes: Setting, normalise = (name: string) => name): Condition {
  const numbers = codes.list().map((code) => {
    const number = STATUS_CODES.indexOf(normalise(code.text()));
    if (number < 0) throw code.refuse(`has an unknown status: use ${STATUS_CODES.join(', ')}`);
    return number;
  });
  if (numbers.length === 0) throw codes.refuse('needs at least one status');
  return oneOf('?.span.status_code', numbers);
}

/** No rule at all for what can never match. */
export function rule(Name: string, condition: Condition, action: Action): WrittenRule[] {
  if (condition === NEVER) return [];
  const Conditions = (condition.Scope ? undefined : condition.All) ?? [condition];
  return [{ Name, ...action, ...(Conditions.length > 0 && { Conditions }) }];
}

export function keepShare(share: number): Action {
  return share > 0 ? { SampleRate: Number((1 / Math.min(1, share)).toPrecision(10)) } : { Drop: true };
}

/** These systems drop what no policy keeps, and our rules would keep it. */
export function endingInDrop(rules: readonly WrittenRule[]): WrittenRule[] {
  const hasCatchAll = rules.some(({ Conditions, Limit }) => !Conditions && Limit?.Excess !== 'next');
  return hasCatchAll ? [...rules] : [...rules, { Name: 'no policy matched', Drop: true }];
}

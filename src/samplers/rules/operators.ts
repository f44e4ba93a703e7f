import { RE2JS } from 're2js';
import { memoized } from '../../base/maps.js';
import { narrowed } from '../../base/numbers.js';
import type { Comparison } from '../../config/rules-schema.js';
import { booleanWord } from '../../config/values.js';
import { integerValue, type Value } from '../../formats/fields.js';
import { compareNumbers, compareText, compareValues, toBoolean, toFloat, toInteger, toText } from './coerce.js';

/** Tests a field's value. Given undefined, it answers as Refinery's code does for an absent field. */
export type Test = (value: Value | undefined) => boolean;

const ORDERINGS: Record<string, (order: number) => boolean> = {
  '=': (order) => order === 0,
  '!=': (order) => order < 0 || order > 0,
  '<': (order) => order < 0,
  '<=': (order) => order <= 0,
  '>': (order) => order > 0,
  '>=': (order) => order >= 0,
};

const CACHED_MATCH_LENGTH = 256;

export function compileTest({ Operator, Value: given, Datatype }: Comparison): Test {
  const operands = [given ?? null]
    .flat()
    .map((each) => (Number.isSafeInteger(each) ? integerValue(each as number) : each));
  const [operand = null] = operands;
  const text = toText(operand);
  switch (Operator) {
    case 'exists':
      return (value) => value !== undefined;
    case 'not-exists':
      return (value) => value === undefined;
    case 'has-root-span':
      return (hasRoot) => hasRoot === wantedBoolean(operand);
    case 'starts-with':
      return (value) => toText(value).startsWith(text);
    case 'contains':
      return (value) => toText(value).includes(text);
    case 'does-not-contain':
      return (value) => !toText(value).includes(text);
    case 'matches':
      return compilePattern(text);
    case 'in':
    case 'not-in': {
      if (Datatype === 'bool' || typeof given === 'boolean') return () => false;
      const isMember = compileMembership(operands, Datatype);
      return Operator === 'in' ? isMember : (value) => !isMember(value);
    }
    default:
      return compileOrdering(Operator, operand, Datatype);
  }
}

function wantedBoolean(operand: Value): boolean {
  return booleanWord(operand) ?? toBoolean(operand);
}

function compileOrdering(operator: string, operand: Value, datatype: Comparison['Datatype']): Test {
  const accepts = ORDERINGS[operator];
  if (datatype === 'string') {
    const text = toText(operand);
    return (value) => accepts(compareText(toText(value), text));
  }
  if (datatype === 'bool' && (operator === '=' || operator === '!=')) {
    const wanted = wantedBoolean(operand);
    return (value) => value !== undefined && (toBoolean(value) === wanted) === (operator === '=');
  }
  const convert = datatype === 'int' ? toInteger : datatype === 'float' ? toFloat : undefined;
  const bound = convert?.(operand);
  if (convert && bound !== undefined) return (value) => accepts(compareNumbers(convert(value) ?? Number.NaN, bound));

  // `yes` and `off` are booleans to a boolean field, and stay words to a string.
  const forBooleans =
    typeof operand === 'string' && !/^(true|false)$/i.test(operand) ? (booleanWord(operand) ?? operand) : operand;
  return (value) =>
    value !== undefined && accepts(compareValues(value, typeof value === 'boolean' ? forBooleans : operand));
}

function compileMembership(list: readonly Value[], datatype: Comparison['Datatype']): Test {
  const convert = datatype === 'int' ? integerKey : datatype === 'float' ? toFloat : toText;
  const members = new Set<unknown>(list.map((member) => convert(member)));
  members.delete(undefined);
  return (value) => members.has(convert(value));
}

/** A set tells 1 from 1n, so each integer needs one form. */
function integerKey(value: Value | undefined): number | bigint | undefined {
  const integer = toInteger(value);
  return typeof integer === 'bigint' ? narrowed(integer) : integer;
}

function compilePattern(pattern: string): Test {
  const expression = RE2JS.compile(pattern);
  const matches = (text: string) => expression.test(text);
  // Routes and names repeat, and a look-up is far cheaper than a match.
  const remembered = memoized(matches);
  return (value) => {
    const text = toText(value);
    return text.length <= CACHED_MATCH_LENGTH ? remembered(text) : matches(text);
  };
}

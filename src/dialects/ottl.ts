import { RE2JS } from 're2js';
import { parseDuration } from '../config/values.js';
import type { Value } from '../formats/fields.js';
import { SPAN_KINDS } from '../formats/otlp/generated-fields.js';
import { compileTest } from '../samplers/rules/operators.js';
import { ALWAYS, all, any, type Condition, NEVER, not, onOneSpan, STATUS_CODES, test } from './build.js';
import { type Expression, parseOttl } from './ottl-syntax.js';

export type OttlContext = 'span' | 'spanevent';

/** When an expression is true. `isFalse` is given only if it can also fail, which makes the whole condition false. */
interface Truth {
  readonly isTrue: Condition;
  readonly isFalse?: Condition | undefined;
}

const ENUMS = new Map<string, number>([
  ...STATUS_CODES.map((name, code) => [`STATUS_CODE_${name}`, code] as const),
  ...SPAN_KINDS.map((name, kind) => [`SPAN_KIND_${name.toUpperCase()}`, kind] as const),
]);
const FIELDS: Record<string, string> = {
  'span.name': '?.span.name',
  'span.kind': '?.span.kind',
  'span.status.code': '?.span.status_code',
  'span.status.message': '?.span.status_message',
  'spanevent.name': '?.event.name',
  'scope.name': '?.scope.name',
  'scope.version': '?.scope.version',
};
const KEYED_FIELDS: Record<string, string> = {
  'span.attributes': '?.span.attributes.',
  'span.trace_state': '?.span.trace_state.',
  'spanevent.attributes': '?.event.attributes.',
  'resource.attributes': '?.resource.attributes.',
  'scope.attributes': '?.scope.attributes.',
};
const DATATYPES: Record<string, string> = { Int: 'int', Double: 'float', String: 'string' };
const MIRRORED: Record<string, string> = { '<': '>', '<=': '>=', '>': '<', '>=': '<=' };

/** An OTTL condition as one of ours. Throws an error that names the construct it cannot say. */
export function translateOttl(text: string, context: OttlContext): { condition: Condition; canFail: boolean } {
  const { isTrue, isFalse } = truthOf(parseOttl(text), context);
  // Otherwise a log record, or a span in place of its events, could satisfy a test for what is absent.
  const isOfContext = test(context === 'span' ? '?.span.name' : '?.event.name', 'exists');
  const needsGuard =
    context === 'spanevent' ||
    /"Not"|not-exists/.test(JSON.stringify(isTrue, (_, value) => (typeof value === 'bigint' ? 0 : value)));
  return { condition: onOneSpan(needsGuard ? all(isOfContext, isTrue) : isTrue), canFail: isFalse !== undefined };
}

const falsity = ({ isTrue, isFalse }: Truth) => isFalse ?? not(isTrue);
const negate = (truth: Truth): Truth => ({ isTrue: falsity(truth), isFalse: truth.isFalse && truth.isTrue });

function truthOf(expression: Expression, context: OttlContext): Truth {
  if (expression.kind === 'not') return negate(truthOf(expression.operand, context));
  if (expression.kind === 'and' || expression.kind === 'or') {
    const [left, right] = [truthOf(expression.left, context), truthOf(expression.right, context)];
    const canFail = left.isFalse ?? right.isFalse;
    if (expression.kind === 'and')
      return {
        isTrue: all(left.isTrue, right.isTrue),
        isFalse: canFail && any(falsity(left), all(left.isTrue, falsity(right))),
      };
    return {
      isTrue: any(left.isTrue, all(left.isFalse ?? ALWAYS, right.isTrue)),
      isFalse: canFail && all(falsity(left), falsity(right)),
    };
  }
  if (expression.kind === 'compare') {
    const { operator, left, right } = expression;
    const isMirrored = constantOf(left) !== undefined;
    return compare(
      isMirrored ? right : left,
      isMirrored ? (MIRRORED[operator] ?? operator) : operator,
      isMirrored ? left : right,
      context,
    );
  }
  if (expression.kind === 'literal' && typeof expression.value === 'boolean')
    return { isTrue: expression.value ? ALWAYS : NEVER };
  if (expression.kind !== 'call') throw new Error('it is not a comparison');
  const [subject, pattern] = expression.parameters;
  if (expression.name === 'IsRootSpan' && context === 'span') return { isTrue: test('?.span.is_root', '=', true) };
  if (expression.name !== 'IsMatch') throw new Error(`the function ${expression.name} is not supported`);
  if (pattern?.kind !== 'literal' || typeof pattern.value !== 'string')
    throw new Error('IsMatch needs a quoted pattern');
  RE2JS.compile(pattern.value);
  const target = subject.kind === 'call' && subject.name === 'String' ? subject.parameters[0] : subject;
  return { isTrue: test(fieldOf(target, context), 'matches', pattern.value) };
}

function constantOf(expression: Expression): Value | undefined {
  if (expression.kind === 'literal') return expression.value;
  if (expression.kind === 'path') return ENUMS.get(expression.name);
  const [text] = expression.kind === 'call' && expression.name === 'Duration' ? expression.parameters : [];
  return text?.kind === 'literal' ? parseDuration(text.value) : undefined;
}

function qualified(name: string, context: OttlContext): string {
  const path = name.replace(/^instrumentation_scope\./, 'scope.');
  return /^(span|spanevent|resource|scope)\./.test(path) ? path : `${context}.${path}`;
}

function fieldOf(expression: Expression | undefined, context: OttlContext): string {
  if (expression?.kind === 'call') throw new Error(`the function ${expression.name} is not supported there`);
  if (expression?.kind !== 'path') throw new Error('a path must be compared with a constant');
  const { keys } = expression;
  const name = qualified(expression.name, context);
  const field =
    keys.length === 0 ? FIELDS[name] : keys.length === 1 && KEYED_FIELDS[name] && KEYED_FIELDS[name] + keys[0];
  if (!field || (context === 'span' && name.startsWith('spanevent')))
    throw new Error(`the path ${expression.name}${keys.map((key) => `["${key}"]`).join('')} is not supported`);
  return field;
}

function compare(subject: Expression, operator: string, other: Expression, context: OttlContext): Truth {
  const operand = constantOf(other);
  if (operand === undefined)
    throw new Error(
      other.kind === 'call'
        ? `the function ${other.name} is not supported there`
        : 'a path must be compared with a constant',
    );
  // Between unlike types, nil included, only != is true.
  if (operator === '!=') return negate(compare(subject, '==', other, context));
  const ours = operator === '==' ? '=' : operator;
  if (subject.kind === '-') return { isTrue: compareDuration(subject.left, subject.right, ours, other, context) };
  if (subject.kind === 'call' && subject.name in DATATYPES)
    return compareConverted(fieldOf(subject.parameters[0], context), subject.name, ours, operand);
  if (subject.kind !== 'path' && typeof operand === 'boolean' && ours === '=')
    return operand ? truthOf(subject, context) : negate(truthOf(subject, context));
  if (other.kind === 'call') throw new Error('a Duration can only be compared with end_time - start_time');
  if (subject.kind === 'path' && qualified(subject.name, context) === 'span.kind.string' && ours === '=') {
    const kind = SPAN_KINDS.findIndex((name) => name[0].toUpperCase() + name.slice(1) === operand);
    return { isTrue: kind < 0 ? NEVER : test('?.span.kind', '=', kind) };
  }
  const field = fieldOf(subject, context);
  if (operand === null) return { isTrue: ours.includes('=') ? test(field, 'not-exists') : NEVER };
  // Our rules read "yes" and "no" as booleans too.
  return {
    isTrue: test(
      field,
      ours,
      operand,
      typeof operand === 'string' && /^(y|yes|n|no|on|off)$/i.test(operand) ? { Type: 'string' } : {},
    ),
  };
}

function compareDuration(
  end: Expression,
  start: Expression,
  operator: string,
  other: Expression,
  context: OttlContext,
): Condition {
  const names = [end, start].map((each) => (each.kind === 'path' ? qualified(each.name, context) : '')).join();
  const operand = Number(constantOf(other));
  if (names === 'span.end_time,span.start_time' && other.kind === 'call')
    return test('?.span.duration_ms', operator, operand);
  if (names === 'span.end_time_unix_nano,span.start_time_unix_nano' && other.kind === 'literal')
    return test('?.span.duration_ms', operator, operand / 1e6);
  throw new Error(
    'the only arithmetic supported is end_time - start_time against a Duration, or the same in unix_nano against a number',
  );
}

function compareConverted(field: string, converter: string, operator: string, operand: Value): Truth {
  const Datatype = DATATYPES[converter];
  const isFitting =
    converter === 'String'
      ? typeof operand === 'string'
      : converter === 'Int'
        ? typeof operand === 'bigint' || Number.isInteger(operand)
        : typeof operand === 'number';
  if (!isFitting)
    throw new Error(
      `${converter}() must be compared with ${converter === 'String' ? 'a string' : converter === 'Int' ? 'a whole number' : 'a number'}`,
    );
  const direct = test(field, operator, operand, { Datatype });
  if (converter === 'String') return { isTrue: direct };
  // OTTL turns a boolean into 1 or 0, where our Datatype fails.
  const holds = compileTest({ Operator: operator as '=', Value: operand });
  const isTrue = any(
    direct,
    ...[true, false].filter((value) => holds(Number(value))).map((value) => test(field, '=', value)),
  );
  if (converter === 'Int') return { isTrue };
  const isNumeric = any(test(field, '>=', 0, { Datatype }), test(field, '<', 0, { Datatype }));
  const fails = all(test(field, 'exists', undefined, { Type: 'string' }), not(isNumeric));
  return { isTrue, isFalse: all(not(isTrue), not(fails)) };
}

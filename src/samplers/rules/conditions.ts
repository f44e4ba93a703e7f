import { narrowed } from '../../base/numbers.js';
import { type Comparison, type Condition, isComparison, type Rule } from '../../config/rules-schema.js';
import type { Columns } from '../../fields/columns.js';
import type { TraceView } from '../../fields/trace-view.js';
import type { Value } from '../../formats/fields.js';
import { compileAccess } from './field-access.js';
import { compileTest, type Test } from './operators.js';
import type { Access } from './virtual.js';

export interface MatchSettings {
  readonly CheckNestedFields: boolean;
  readonly MatchAbsentFields: boolean;
}

/** A condition, and how it fared with one trace. */
export interface ConditionExplanation {
  readonly condition: string;
  readonly matched: boolean;
  /** The distinct values that the trace has for it. */
  readonly values?: readonly Value[];
  readonly conditions?: readonly ConditionExplanation[];
}

export interface Check {
  holdsFor(trace: TraceView, item: number): boolean;
  /** Whether the answer is the same for every item. */
  readonly isPerTrace: boolean;
  readonly comparisons: readonly ComparisonCheck[];
  explain(trace: TraceView): ConditionExplanation;
}

const HAS_ROOT: Access = { read: (trace) => trace.root >= 0, isPerTrace: true, needsRoot: false };
const MAX_EXPLAINED_VALUES = 20;

export function fieldNames({ Field, Fields }: Comparison): string[] {
  return Field === undefined ? (Fields ?? []) : [Field];
}

export function describeComparison(comparison: Comparison): string {
  const { Operator, Value: operand, Datatype, Type } = comparison;
  const text = [operand]
    .flat()
    .map((each) => (typeof each === 'string' ? JSON.stringify(each) : String(each)))
    .join(', ');
  const value = Operator.endsWith('exists') ? '' : Array.isArray(operand) ? `[${text}]` : text;
  return [fieldNames(comparison).join(' or '), Operator, value, Datatype && `as ${Datatype}`, Type && `(${Type} only)`]
    .filter(Boolean)
    .join(' ');
}

/** In scope `trace` each condition needs some item to satisfy it; in scope `span` one item must satisfy them all. */
export function compileConditions({ Scope, Conditions }: Rule, settings: MatchSettings, columns: Columns): Check {
  const compile = (condition: Condition, isOnOneItem: boolean): Check => {
    if (isComparison(condition)) {
      const check = new ComparisonCheck(condition, isOnOneItem ? 'span' : 'trace', settings, columns);
      return isOnOneItem ? check : somewhere(check);
    }
    const { All, Any, Not } = condition;
    const members = (All ?? Any ?? Not ?? []).map((member) =>
      compile(member, isOnOneItem || condition.Scope === 'span'),
    );
    const every = allOf(members);
    const group = Any
      ? combine('Any', members, (trace, item) => members.some((member) => member.holdsFor(trace, item)))
      : Not
        ? combine('Not', members, (trace, item) => !every.holdsFor(trace, item))
        : every;
    return isOnOneItem ? group : somewhere(group);
  };
  return compile({ All: Conditions, Scope: Scope === 'span' ? Scope : undefined }, false);
}

function holdsSomewhere(check: Check, trace: TraceView): boolean {
  const items = check.isPerTrace ? 1 : trace.size;
  for (let item = 0; item < items; item++) if (check.holdsFor(trace, item)) return true;
  return false;
}

function somewhere(check: Check): Check {
  if (check.isPerTrace) return check;
  return {
    isPerTrace: true,
    comparisons: check.comparisons,
    holdsFor: (trace) => holdsSomewhere(check, trace),
    explain: (trace) => check.explain(trace),
  };
}

function allOf(checks: readonly Check[]): Check {
  return combine('All', checks, (trace, item) => {
    for (const check of checks) if (!check.holdsFor(trace, item)) return false;
    return true;
  });
}

function combine(name: string, checks: readonly Check[], holdsFor: Check['holdsFor']): Check {
  const combined: Check = {
    holdsFor,
    isPerTrace: checks.every((check) => check.isPerTrace),
    comparisons: checks.flatMap((check) => check.comparisons),
    explain: (trace) => ({
      condition: name,
      matched: holdsSomewhere(combined, trace),
      conditions: checks.map((check) => check.explain(trace)),
    }),
  };
  return combined;
}

export class ComparisonCheck implements Check {
  readonly isPerTrace: boolean;
  readonly comparisons = [this];
  /** For advice: whether it was ever tried and ever held, and the last value that it met. */
  readonly history = { wasTried: false, hasHeld: false, lastValue: undefined as Value | undefined };
  private readonly access: Access;
  private readonly test: Test;
  private readonly whenAbsent: boolean;
  private readonly withoutRoot: boolean;

  constructor(
    readonly comparison: Comparison,
    scope: Rule['Scope'],
    { CheckNestedFields, MatchAbsentFields }: MatchSettings,
    columns: Columns,
  ) {
    const isAboutRoot = comparison.Operator === 'has-root-span';
    this.access = isAboutRoot
      ? HAS_ROOT
      : compileAccess(fieldNames(comparison), comparison.Type, CheckNestedFields, columns);
    this.isPerTrace = this.access.isPerTrace;
    // As in Refinery.
    this.test = isAboutRoot && scope === 'span' ? () => false : compileTest(comparison);
    this.whenAbsent = (MatchAbsentFields || comparison.Operator === 'not-exists') && this.test(undefined);
    this.withoutRoot = this.whenAbsent && (MatchAbsentFields || !this.access.needsRoot);
  }

  holdsFor(trace: TraceView, item: number): boolean {
    const { history } = this;
    const value = this.access.read(trace, item);
    const holds = value !== undefined ? this.test(value) : trace.root < 0 ? this.withoutRoot : this.whenAbsent;
    history.wasTried = true;
    if (holds) history.hasHeld = true;
    else if (value !== undefined && !history.hasHeld) history.lastValue = value;
    return holds;
  }

  explain(trace: TraceView): ConditionExplanation {
    const values = new Set<Value>();
    for (let item = 0; item < trace.size && values.size < MAX_EXPLAINED_VALUES; item++) {
      const value = this.access.read(trace, item);
      const shown = typeof value === 'bigint' ? narrowed(value) : value;
      // JSON has no bigints, and a large one must not be rounded.
      if (shown !== undefined) values.add(typeof shown === 'bigint' ? String(shown) : shown);
    }
    return {
      condition: describeComparison(this.comparison),
      matched: holdsSomewhere(this, trace),
      values: [...values],
    };
  }
}

/** Whether `MatchAbsentFields` changes what this condition matches. */
export function dependsOnAbsentFields(condition: Comparison): boolean {
  if (condition.Operator === 'has-root-span') return false;
  const names = fieldNames(condition);
  if (names.some((name) => name.startsWith('?.'))) return false;
  if (condition.Operator === 'not-exists') return names.every((name) => name.startsWith('root.'));
  return compileTest(condition)(undefined);
}

import type { Comparison, Rule } from '../../config/rules-schema.js';
import type { FieldSet } from '../../formats/fields.js';
import type { TraceView } from '../../formats/trace-reader.js';
import { type Access, compileAccess } from './field-access.js';
import { compileTest } from './operators.js';

export interface MatchSettings {
  readonly CheckNestedFields: boolean;
  readonly MatchAbsentFields: boolean;
}

interface Check {
  holdsFor(trace: TraceView, item: number): boolean;
  /** Whether the answer is the same for every item. */
  readonly isPerTrace: boolean;
}

const HAS_ROOT: Access = { read: (trace) => trace.root >= 0, isPerTrace: true, needsRoot: false };

export function fieldNames({ Field, Fields }: Comparison): string[] {
  return Field === undefined ? (Fields ?? []) : [Field];
}

/** In scope `trace` each condition needs some item to satisfy it; in scope `span` one item must satisfy them all. */
export function compileConditions(
  { Scope, Conditions }: Rule,
  settings: MatchSettings,
  fields: FieldSet,
): (trace: TraceView) => boolean {
  if (Scope === 'span' && Conditions.some(({ Operator }) => Operator === 'has-root-span')) return () => false;
  const checks = Conditions.map((condition) => compileComparison(condition, settings, fields));
  const parts = Scope === 'span' ? [allOf(checks)] : checks;
  return (trace) => {
    for (const part of parts) if (!holdsSomewhere(part, trace)) return false;
    return true;
  };
}

function holdsSomewhere(check: Check, trace: TraceView): boolean {
  const items = check.isPerTrace ? 1 : trace.size;
  for (let item = 0; item < items; item++) if (check.holdsFor(trace, item)) return true;
  return false;
}

function allOf(checks: readonly Check[]): Check {
  return {
    isPerTrace: checks.every((check) => check.isPerTrace),
    holdsFor(trace, item) {
      for (const check of checks) if (!check.holdsFor(trace, item)) return false;
      return true;
    },
  };
}

function compileComparison(condition: Comparison, settings: MatchSettings, fields: FieldSet): Check {
  const access =
    condition.Operator === 'has-root-span'
      ? HAS_ROOT
      : compileAccess(fieldNames(condition), settings.CheckNestedFields, fields);
  const test = compileTest(condition);
  const whenAbsent = (settings.MatchAbsentFields || condition.Operator === 'not-exists') && test(undefined);
  const withoutRoot = whenAbsent && (settings.MatchAbsentFields || !access.needsRoot);
  return {
    isPerTrace: access.isPerTrace,
    holdsFor(trace, item) {
      const value = access.read(trace, item);
      if (value !== undefined) return test(value);
      return trace.root < 0 ? withoutRoot : whenAbsent;
    },
  };
}

/** Whether `MatchAbsentFields` changes what this condition matches. */
export function dependsOnAbsentFields(condition: Comparison): boolean {
  if (condition.Operator === 'has-root-span') return false;
  const names = fieldNames(condition);
  if (condition.Operator === 'not-exists') return names.every((name) => name.startsWith('root.'));
  return !names.some((name) => name.startsWith('?.')) && compileTest(condition)(undefined);
}

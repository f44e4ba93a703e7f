import type { KeyReport } from '../samplers/shared/sampler.js';
import type { ValueType } from '../samplers/shared/survey.js';

// What `/query/stats` and `simulate --json` hold. Counts run from the start, unless they say otherwise.

export interface SeenAndKept {
  seen: number;
  kept: number;
}

export interface ConditionStats {
  readonly condition: string;
  readonly fields: string[];
  wasTried: boolean;
  hasHeld: boolean;
  /** The type of a value for which it did not hold, and the type that it can hold for if there is only one. */
  seenType?: ValueType | undefined;
  readonly wantedType?: ValueType | undefined;
}

export interface RuleStats {
  readonly target: string;
  /** Empty for a target's sampler that has no rules. */
  readonly rule: string;
  /** The dynamic sampler's type, `fixed` or `drop`. */
  readonly sampler: string;
  readonly traces: SeenAndKept;
  readonly spans: SeenAndKept;
  readonly bytes: SeenAndKept;
  /** Items, which is what goals count, over the last minutes and without the sampler's warm-up. */
  readonly recent: SeenAndKept & { seconds: number };
  /** One in how many, or items a second on this node. */
  readonly goal?: { rate?: number; perSecond?: number } | undefined;
  achieved: { rate: number | null; perSecond: number | null };
  readonly intervalMs?: number | undefined;
  keys?: KeyReport | undefined;
  /** An earlier rule that took traces which this one matches. */
  shadowedBy?: string | undefined;
  readonly conditions: ConditionStats[];
}

export interface Stats {
  readonly traces: SeenAndKept & { rootless: number };
  readonly spans: SeenAndKept & { late: number; waiting: number };
  /** Late spans by how late they were: bucket n ends at `LATENESS_MS[n]`. */
  readonly lateness: { afterRoot: number[]; afterTimeout: number[]; roots: number[] };
  readonly rules: RuleStats[];
  /** Some of the field names that traffic has. */
  readonly fieldNames: string[];
  /** Spans a second, oldest first. Refused requests are not read, so their spans are an estimate. */
  readonly timeline: { at: number; accepted: number; kept: number; refused: number }[];
}

export function achievedOf({ seen, kept, seconds }: RuleStats['recent'], traces: SeenAndKept): RuleStats['achieved'] {
  const [of, out] = kept > 0 ? [seen, kept] : [traces.seen, traces.kept];
  return { rate: out > 0 ? of / out : null, perSecond: seconds > 0 ? kept / seconds : null };
}

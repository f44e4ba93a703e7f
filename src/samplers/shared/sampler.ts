import type { Clock } from '../../base/clock.js';
import type { Log } from '../../base/log.js';
import type { Columns } from '../../fields/columns.js';
import type { TraceView } from '../../fields/trace-view.js';

export interface Rating {
  /** Keep one trace in this many: at least 1, and `Infinity` to drop. */
  readonly oneIn: number;
  readonly reason: string;
  /** The key that a dynamic sampler filed the trace under. */
  readonly key?: string;
  /** The name of the rule that matched. */
  readonly rule?: string;
  /** The trace had to fit a hard limit too, so the chance that it had is not known. */
  readonly isLimited?: boolean;
}

/** A rate as reports and spans show it: JSON has no infinity, so a drop is 0. */
export function shownRate({ oneIn }: Rating): number {
  return Number.isFinite(oneIn) ? oneIn : 0;
}

export type WindowCounts = Record<'15s' | '30s' | '1m' | '5m', number>;

export interface KeyReport {
  readonly top: { key: string; items: number; rate: number }[];
  readonly distinct: WindowCounts;
  /** Traces whose key found no room, and traces kept whole because theirs was new. */
  readonly overflowed: number;
  readonly keptAsNew: number;
  /** From the last survey: how many traces, and how many values each field gave, and would give on the root alone. */
  readonly surveyed: number;
  readonly fields: { name: string; values: number; rootValues: number; wasSeen: boolean }[];
}

export interface SamplerReport {
  /** One in how many, or items a second for this process. */
  readonly goal: { rate?: number; perSecond?: number };
  /** How long it takes to learn of a change in traffic. */
  readonly intervalMs: number;
  readonly keys: KeyReport;
}

export interface Sampler {
  /**
   * Returns a rate, not a verdict: the caller draws once and stamps that same rate on the spans, so
   * weights cannot drift from the real odds. Synchronous, so no span can join the trace halfway through.
   */
  rate(trace: TraceView): Rating;
  /** The same answer without a change of state. Only a sampler that has state needs it. */
  preview?(trace: TraceView): Rating;
  /** Told of spans that came after one of its traces was kept, and were kept too. */
  noteLate?(spans: number): void;
  report?(): SamplerReport;
  /** What it has learnt, as JSON, for `restore` to take up after a restart. */
  save?(): unknown;
  restore?(state: unknown): void;
}

/** What a sampler would say of a trace, without a change of its state. */
export function previewOf(sampler: Sampler, trace: TraceView): Rating {
  return sampler.preview?.(trace) ?? sampler.rate(trace);
}

export interface SamplerContext {
  readonly clock: Clock;
  /** A sampler names its fields here when it is built; no others are read from the spans. */
  readonly columns: Columns;
  readonly log: Log;
  /** How the draw for this trace will fall at this rate. A sampler may act on that, but never set the rate by it. */
  wins(trace: TraceView, oneIn: number): boolean;
  /** How many nodes share a goal that has `UseClusterSize`. */
  nodes(): number;
  /** How many processes share this node's goals. */
  workers(): number;
}

export const ROOT_PREFIX = 'root.';

/** This process's share of a throughput goal, in items a second. */
export function throughputGoal(
  { GoalThroughputPerSec: goal, UseClusterSize }: { GoalThroughputPerSec: number; UseClusterSize: boolean },
  context: SamplerContext,
): number {
  return (UseClusterSize ? Math.max(1, Math.floor(goal / context.nodes())) : goal) / context.workers();
}

import { count, durationText, figure, percent } from '../base/figures.js';
import { WINDOWS_MS } from '../samplers/keyed/distinct-keys.js';
import type { KeyReport } from '../samplers/shared/sampler.js';
import type { RuleStats } from './stats.js';

interface Finding {
  readonly kind: 'key-explosion' | 'short-interval' | 'missed-goal';
  /** Continues a sentence that begins with the rule's name. */
  readonly message: string;
}

/** How far a sampler may be from its goal, as a factor. */
const TOLERANCE = 1.25;
const INTERVAL_KEYS: Record<string, string> = {
  DynamicSampler: 'ClearFrequency',
  TotalThroughputSampler: 'ClearFrequency',
  EMADynamicSampler: 'AdjustmentInterval',
  EMAThroughputSampler: 'AdjustmentInterval',
  WindowedThroughputSampler: 'LookbackFrequency',
};

export function adviseOnSampler(rule: RuleStats): Finding[] {
  const { keys } = rule;
  if (!keys) return [];
  const cause = keyExplosion(rule, keys) ?? shortInterval(rule, keys);
  return [missedGoal(rule, keys, cause), cause].filter((finding) => finding !== undefined);
}

function keyExplosion(
  { traces }: RuleStats,
  { fields, surveyed, overflowed, distinct }: KeyReport,
): Finding | undefined {
  const [worst] = fields.toSorted((a, b) => b.values - a.values);
  const overflows = overflowed > 0.05 * traces.seen;
  if (!worst || !(overflows || (surveyed >= 200 && worst.values > 0.6 * surveyed))) return undefined;
  const { name, values, rootValues } = worst;
  const mend =
    !name.startsWith('root.') && rootValues > 0 && rootValues <= values / 4
      ? `Write root.${name} instead, which has ${count(rootValues)}.`
      : `Remove it from FieldList${name.startsWith('root.') ? '' : '; "root." would not help'}.`;
  const excess = overflows ? `, and ${percent(overflowed / traces.seen)} of traces are beyond MaxKeys` : '';
  return {
    kind: 'key-explosion',
    message: `has ${count(distinct['1m'] || distinct['5m'])} keys a minute${excess}. The cause is ${name}, with ${count(values)} values in ${count(surveyed)} traces. ${mend}`,
  };
}

function shortInterval(
  { sampler, traces, intervalMs = 0 }: RuleStats,
  { keptAsNew, distinct }: KeyReport,
): Finding | undefined {
  if (keptAsNew < 50 || keptAsNew < 0.25 * traces.kept || !INTERVAL_KEYS[sampler]) return undefined;
  const windows = Object.entries(WINDOWS_MS).map(([name, ms]) => ({
    ms,
    keys: distinct[name as keyof typeof WINDOWS_MS],
  }));
  const all = distinct['5m'];
  const enough = windows.find(({ ms, keys }) => ms > intervalMs && keys >= 0.9 * all) ?? { ms: 2 * intervalMs };
  return {
    kind: 'short-interval',
    message:
      `keeps ${percent(keptAsNew / traces.kept)} of what it keeps only because the key was missing from the last interval. ` +
      `It sees ${count(distinct['15s'])} keys in 15s and ${count(all)} in 5m. Raise ${INTERVAL_KEYS[sampler]} from ${durationText(intervalMs)} to ${durationText(enough.ms)}.`,
  };
}

function missedGoal(
  { goal, recent, intervalMs = 0 }: RuleStats,
  { distinct }: KeyReport,
  cause: Finding | undefined,
): Finding | undefined {
  const { seen, kept, seconds } = recent;
  if (!goal || seconds * 1000 < 2 * intervalMs || seconds < 10) return undefined;
  const wanted = Math.min(seen, goal.perSecond === undefined ? seen / (goal.rate ?? 1) : goal.perSecond * seconds);
  // With few kept, chance alone misses by that much.
  if (Math.max(kept, wanted) < 500 || (kept < wanted * TOLERANCE && kept > wanted / TOLERANCE)) return undefined;
  const miss =
    goal.perSecond === undefined
      ? `keeps 1 in ${figure(seen / Math.max(1, kept))}, against a goal of 1 in ${figure(goal.rate ?? 1)}`
      : `keeps ${figure(kept / seconds)} spans a second, against a goal of ${figure(goal.perSecond)}`;
  const mend = cause
    ? `The cause is ${cause.kind === 'key-explosion' ? 'its number of keys' : 'its interval'}: see the next advice.`
    : kept > wanted
      ? `It keeps some of each of its ${count(distinct['1m'])} keys in every interval: shorten FieldList, or lengthen the interval from ${durationText(intervalMs)}.`
      : `Rare keys leave their share unused, and rates are whole numbers: ${goal.perSecond === undefined ? 'lower the goal rate' : 'raise the goal'} by a factor of ${figure(wanted / Math.max(1, kept))}.`;
  return { kind: 'missed-goal', message: `${miss}. ${mend}` };
}

import { topKeys } from '../samplers/keyed/key-watch.js';
import { achievedOf, type RuleStats, type Stats } from './stats.js';

function add<T extends object>(into: T, from: T, combine = (a: number, b: number) => a + b): void {
  for (const [key, value] of Object.entries(from))
    if (key !== 'at') Reflect.set(into, key, combine(Reflect.get(into, key) as number, value));
}

/** Adds `from` to `into`, pairing members by `idOf`. */
function mergeLists<T>(
  into: T[],
  from: readonly T[],
  idOf: (member: T) => unknown,
  merge: (into: T, from: T) => void,
): void {
  const byId = new Map(into.map((member) => [idOf(member), member]));
  for (const member of from) {
    const twin = byId.get(idOf(member));
    if (twin) merge(twin, member);
    else into.push(member);
  }
}

/** The statistics of a cluster, from those of its processes. It changes the first. */
export function mergeStats([merged, ...others]: readonly Stats[]): Stats {
  for (const other of others) {
    add(merged.traces, other.traces);
    add(merged.spans, other.spans);
    for (const kind of ['afterRoot', 'afterTimeout', 'roots'] as const)
      add(merged.lateness[kind], other.lateness[kind]);
    mergeLists(merged.fieldNames, other.fieldNames, String, () => {});
    mergeLists(merged.timeline, other.timeline, ({ at }) => at, add);
    mergeLists(merged.rules, other.rules, ({ target, rule }) => JSON.stringify([target, rule]), mergeRule);
  }
  merged.timeline.sort((a, b) => a.at - b.at);
  return merged;
}

function mergeRule(into: RuleStats, from: RuleStats): void {
  for (const unit of ['traces', 'spans', 'bytes'] as const) add(into[unit], from[unit]);
  const seconds = Math.max(into.recent.seconds, from.recent.seconds);
  add(into.recent, from.recent);
  into.recent.seconds = seconds;
  into.achieved = achievedOf(into.recent, into.traces);
  into.shadowedBy ??= from.shadowedBy;
  if (into.goal?.perSecond) into.goal.perSecond += from.goal?.perSecond ?? 0;
  mergeLists(
    into.conditions,
    from.conditions,
    ({ condition }) => condition,
    (condition, other) => {
      condition.wasTried ||= other.wasTried;
      condition.hasHeld ||= other.hasHeld;
      condition.seenType ??= other.seenType;
    },
  );
  const [keys, others] = [into.keys, from.keys];
  if (!keys || !others) return;
  // Processes see the same keys, so these do not add up. The highest is a lower bound.
  add(keys.distinct, others.distinct, Math.max);
  mergeLists(
    keys.top,
    others.top,
    ({ key }) => key,
    (key, other) => {
      key.items += other.items;
    },
  );
  into.keys = {
    ...keys,
    top: topKeys(keys.top),
    overflowed: keys.overflowed + others.overflowed,
    keptAsNew: keys.keptAsNew + others.keptAsNew,
  };
}

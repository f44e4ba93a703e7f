import { getOrAdd } from '../base/maps.js';
import { chosenSampler, type LeafChoice } from '../config/rules-schema.js';
import type { Engine } from '../engine/engine.js';
import { allFields } from '../formats/all-fields.js';
import type { TraceReader } from '../formats/trace-reader.js';
import { type ComparisonCheck, describeComparison, fieldNames } from '../samplers/rules/conditions.js';
import { type CompiledRule, RulesBasedSampler } from '../samplers/rules-based.js';
import { Survey, typeOf } from '../samplers/shared/survey.js';
import { RuleTally, type Target, WHOLE_TARGET } from '../samplers/target.js';
import { achievedOf, type ConditionStats, type RuleStats, type Stats } from './stats.js';

const STEP_MS = 2000;
const HISTORY_STEPS = 150;
/** Rules are sampled on every few steps. */
const STEPS_PER_MARK = 3;
const MAX_FIELD_NAMES = 2000;
const REQUESTS_FOR_NAMES = 25;
const TRACES_FOR_NAMES = 10;

interface Mark {
  readonly at: number;
  readonly seen: number;
  readonly kept: number;
}

/** Keeps a few minutes of an engine's counts, and turns them into statistics. Its memory is bounded. */
export class Observer {
  private readonly timeline: Stats['timeline'] = [];
  private readonly marks = new WeakMap<RuleTally, { firstAt: number; list: Mark[] }>();
  private readonly fieldNames = new Set<string>();
  private readonly survey = new Survey();
  private totals = { accepted: 0, kept: 0, refused: 0 };
  private cancel: (() => void) | undefined;

  /** `refusedSpans` is a running total. */
  constructor(
    private readonly engine: Engine,
    private readonly refusedSpans: () => number = () => 0,
  ) {
    engine.holder.onAccepted = () => this.noteFieldNames();
  }

  /** Steps fall on multiples of their length, so that workers' timelines add up. */
  start(): void {
    const { clock } = this.engine;
    const at = (Math.round(clock.now() / STEP_MS) + 1) * STEP_MS;
    this.cancel = clock.after(at - clock.now(), () => {
      this.step(at);
      this.start();
    });
  }

  stop(): void {
    this.cancel?.();
  }

  stats(): Stats {
    const { holder, judge } = this.engine;
    const { rules } = judge;
    const { traces, lateRecords, lateness } = judge.tally;
    const { records } = holder.tally;
    return {
      traces: { seen: traces.kept + traces.dropped, kept: traces.kept, rootless: traces.withoutRoot },
      spans: {
        seen: records.kept + records.sampledOut,
        kept: records.kept,
        late: lateRecords,
        waiting: holder.waiting.records,
      },
      lateness: structuredClone(lateness),
      rules: [...rules.targets.values()].flatMap((target) => this.rulesOf(target)),
      fieldNames: [...this.fieldNames],
      timeline: structuredClone(this.timeline),
    };
  }

  private step(at: number): void {
    const { holder, judge, clock } = this.engine;
    const [{ tally }, { rules }] = [holder, judge];
    const totals = { accepted: tally.records.accepted, kept: tally.records.kept, refused: this.refusedSpans() };
    const perSecond = (key: keyof typeof totals) => Math.max(0, ((totals[key] - this.totals[key]) * 1000) / STEP_MS);
    this.timeline.push({ at, accepted: perSecond('accepted'), kept: perSecond('kept'), refused: perSecond('refused') });
    if (this.timeline.length > HISTORY_STEPS) this.timeline.shift();
    this.totals = totals;
    if ((at / STEP_MS) % STEPS_PER_MARK !== 0) return;
    for (const { tallies, leaves } of rules.targets.values()) {
      for (const [label, ruleTally] of tallies) {
        const unit = leaves.get(label)?.choice.BudgetSampler ? 'spans' : 'items';
        const { list } = getOrAdd(this.marks, ruleTally, () => ({ firstAt: clock.now(), list: [] }));
        list.push({ at: clock.now(), seen: ruleTally.seen[unit], kept: ruleTally.kept[unit] });
        if (list.length > HISTORY_STEPS / STEPS_PER_MARK) list.shift();
      }
    }
  }

  private noteFieldNames(): void {
    const position = this.survey.next();
    if (position < 0 || position >= REQUESTS_FOR_NAMES) return;
    this.engine.holder.sampleNewest(TRACES_FOR_NAMES, (reader) => this.noteFieldNamesOf(reader));
  }

  private noteFieldNamesOf(reader: TraceReader): void {
    for (const item of reader.items.slice(0, Math.min(reader.size, 20))) {
      for (const name of allFields(reader, item).keys())
        if (this.fieldNames.size < MAX_FIELD_NAMES && name.length <= 200) this.fieldNames.add(name);
    }
  }

  private rulesOf(target: Target): RuleStats[] {
    const { sampler, tallies } = target;
    const compiled = new Map<string, CompiledRule | undefined>(
      sampler instanceof RulesBasedSampler
        ? sampler.rules.map((each) => [each.label, each])
        : [[WHOLE_TARGET, undefined]],
    );
    const labels = new Set([...compiled.keys(), ...tallies.keys()]);
    return [...labels].map((label) => this.ruleOf(target, label, compiled.get(label)));
  }

  private ruleOf({ name, tallies, leaves }: Target, label: string, compiled: CompiledRule | undefined): RuleStats {
    const tally = tallies.get(label) ?? new RuleTally();
    const leaf = leaves.get(label);
    const { goal, intervalMs, keys } = leaf?.sampler.report?.() ?? {};
    const both = (unit: 'traces' | 'spans' | 'bytes') => ({ seen: tally.seen[unit], kept: tally.kept[unit] });
    const recent = this.recentOf(tally, 3 * (intervalMs ?? 0));
    const fixedRate = fixedRateOf(leaf?.choice, compiled);
    return {
      target: name,
      rule: label,
      sampler:
        leaf && !leaf.choice.DeterministicSampler
          ? chosenSampler(leaf.choice)
          : compiled && !fixedRate
            ? 'drop'
            : 'fixed',
      traces: both('traces'),
      spans: both('spans'),
      bytes: both('bytes'),
      recent,
      goal: goal ?? (fixedRate ? { rate: fixedRate } : undefined),
      achieved: achievedOf(recent, both('traces')),
      intervalMs,
      keys,
      shadowedBy: compiled?.shadowedBy,
      conditions: compiled?.check.comparisons.map(conditionStats) ?? [],
    };
  }

  private recentOf(tally: RuleTally, warmUpMs: number): RuleStats['recent'] {
    const { firstAt = 0, list = [] } = this.marks.get(tally) ?? {};
    // A quiet spell at the end, as after a capture's last span, says nothing about the sampler.
    const last = list.findLast((mark, index) => index > 0 && mark.seen > list[index - 1].seen);
    const first = list.find((mark) => mark.at >= firstAt + warmUpMs);
    if (!first || !last || last.at <= first.at) return { seen: 0, kept: 0, seconds: 0 };
    return { seen: last.seen - first.seen, kept: last.kept - first.kept, seconds: (last.at - first.at) / 1000 };
  }
}

function fixedRateOf(choice: LeafChoice | undefined, compiled: CompiledRule | undefined): number | undefined {
  if (choice) return choice.DeterministicSampler?.SampleRate;
  return compiled?.rule.Drop ? undefined : (compiled?.rule.SampleRate ?? (compiled?.limit && 1));
}

function conditionStats({ comparison, history }: ComparisonCheck): ConditionStats {
  const { Operator, Datatype, Value: operand } = comparison;
  const isStrict =
    Datatype === undefined && /^[=!<>]/.test(Operator) && operand !== undefined && !Array.isArray(operand);
  return {
    condition: describeComparison(comparison),
    fields: fieldNames(comparison),
    wasTried: history.wasTried,
    hasHeld: history.hasHeld,
    seenType: history.lastValue === undefined ? undefined : typeOf(history.lastValue),
    wantedType: isStrict ? typeOf(operand) : undefined,
  };
}

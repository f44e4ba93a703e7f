import { DEFAULT_TARGET, type Rules, type SamplerChoice } from '../config/rules-schema.js';
import { TARGET } from '../fields/columns.js';
import type { Column, TraceView } from '../fields/trace-view.js';
import { Ceiling } from './ceiling.js';
import { toText } from './rules/coerce.js';
import type { Rating, SamplerContext } from './shared/sampler.js';
import { previewOf } from './shared/sampler.js';
import { Target, WHOLE_TARGET } from './target.js';

/** Targets that the rules do not name get state of their own up to this many; the rest share the default's. */
export const MAX_UNNAMED_TARGETS = 1000;
const MAX_TARGET_LENGTH = 256;

/** The rules in force, with the state of their samplers. */
export class Ruleset {
  readonly targets = new Map<string, Target>();
  nodes = 1;
  workers = 1;
  private choices = new Map<string, SamplerChoice>();
  private targetField: Column | undefined;
  private ceiling: Ceiling | undefined;
  private readonly context: SamplerContext;

  constructor(given: Omit<SamplerContext, 'nodes' | 'workers'>) {
    this.context = { ...given, nodes: () => this.nodes, workers: () => this.workers };
  }

  load({ Samplers, MaxThroughputPerSec: most }: Rules, targetField: string | undefined): void {
    if (most !== this.ceiling?.perSecond) this.ceiling = most ? new Ceiling(most, this.context) : undefined;
    this.choices = new Map(Object.entries(Samplers));
    this.targetField = targetField ? this.context.columns.field(targetField, 'lead') : undefined;
    // A target's samplers are built at first use, but its fields must be known before that trace is read.
    for (const [name, choice] of this.choices) new Target(name, choice, this.context);
    for (const target of this.targets.values()) target.load(this.choiceFor(target.name));
  }

  rate({ sampler }: Target, trace: TraceView): Rating {
    const rating = sampler.rate(trace);
    return this.ceiling?.apply(rating, trace) ?? rating;
  }

  /** The same answer without a change of state. */
  preview({ sampler }: Target, trace: TraceView): Rating {
    const rating = previewOf(sampler, trace);
    return this.ceiling?.preview(rating) ?? rating;
  }

  /** Counts spans that followed a kept trace against the budget that kept it, and against the ceiling. */
  noteLate(target: string, { rule = WHOLE_TARGET }: Rating, spans: number): void {
    this.targets.get(target)?.leaves.get(rule)?.sampler.noteLate?.(spans);
    this.ceiling?.noteLate(spans);
  }

  choiceFor(name: string): SamplerChoice {
    return this.choices.get(name) ?? (this.choices.get(DEFAULT_TARGET) as SamplerChoice);
  }

  /** The first span's key picks the target; without one, `TargetField` of the root, else of the first span. */
  targetNameOf(trace: TraceView): string {
    const { targetField } = this;
    const byKey = String(trace.value(0, TARGET) ?? '');
    if (byKey || !targetField) return byKey;
    return toText(trace.value(trace.lead, targetField) ?? trace.value(0, targetField) ?? '');
  }

  /** The target if it exists, else what it would begin as. */
  peek(wanted: string): Target {
    const name = wanted || DEFAULT_TARGET;
    return this.targets.get(name) ?? new Target(name, this.choiceFor(name), this.context);
  }

  target(wanted: string): Target {
    const name = wanted || DEFAULT_TARGET;
    const known = this.targets.get(name);
    if (known) return known;
    const hasRoom = name.length <= MAX_TARGET_LENGTH && this.targets.size < this.choices.size + MAX_UNNAMED_TARGETS;
    if (!hasRoom && !this.choices.has(name)) return this.target(DEFAULT_TARGET);
    const target = this.peek(name);
    this.targets.set(name, target);
    return target;
  }
}

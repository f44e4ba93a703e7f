import type { Config } from '../config/config-schema.js';
import type { Value } from '../formats/fields.js';
import type { Item } from '../formats/item.js';
import { textOf } from '../formats/otlp/items.js';
import { type TraceState, traceStateFrom } from '../formats/otlp/tracestate.js';
import { ROOT, type Stamp, type StampFields } from '../formats/record.js';
import type { TraceReader } from '../formats/trace-reader.js';
import type { Verdict } from '../judge/verdicts.js';
import { shownRate } from '../samplers/shared/sampler.js';
import { incomingWeight, weigh } from './weigh.js';

export interface Decoration {
  readonly AddRuleReasonToTrace: boolean;
  readonly AddSpanCountToRoot: boolean;
  readonly AddCountsToRoot: boolean;
  readonly DryRun: boolean;
  /** The host's name and `AdditionalAttributes`. */
  readonly constantFields: StampFields;
}

export function decorationOf({ config, hostname }: { config: Config; hostname: string }): Decoration {
  const { RefineryTelemetry: telemetry, Specialized, Debugging } = config;
  const host = telemetry.AddHostMetadataToTrace ? { 'meta.refinery.local_hostname': hostname } : {};
  return {
    ...telemetry,
    DryRun: Debugging.DryRun,
    constantFields: Object.entries({ ...host, ...Specialized.AdditionalAttributes }),
  };
}

const NO_FIELDS: StampFields = [];

/** Makes the stamps for the records of one trace. Most share one, which lets an exporter encode it once. */
export class Stamper {
  private readonly fields: StampFields;
  private last: { declared: Value | undefined; state: TraceState; stamp: Stamp } | undefined;

  /** With no verdict the records are outside any trace. Unless `weighs`, they keep the weight that they came with. */
  constructor(
    private readonly trace: TraceReader,
    private readonly verdict: Verdict | undefined,
    private readonly isLate: boolean,
    private readonly decoration: Decoration,
    private readonly weighs: boolean,
  ) {
    this.fields = verdict ? [...this.reasons(verdict), ...decoration.constantFields] : NO_FIELDS;
  }

  stamp(item: Item): Stamp {
    const declared = this.trace.declaredRate(item);
    const state = traceStateFrom(textOf(item, item.traceStateAt));
    if (!this.last || this.last.declared !== declared || this.last.state !== state) {
      const incoming = incomingWeight(declared, state, this.trace.earlierFinalRate(item) > 1);
      this.last = { declared, state, stamp: this.create(incoming, state) };
    }
    const { stamp } = this.last;
    return item.flags & ROOT ? { ...stamp, rootFields: this.rootFields(), shared: stamp } : stamp;
  }

  private create(incoming: number, state: TraceState): Stamp {
    const { verdict, fields } = this;
    const { DryRun } = this.decoration;
    const weighing =
      verdict?.draw && this.weighs && !DryRun ? weigh(verdict.draw, verdict.rating, incoming, state) : undefined;
    return {
      weight: weighing?.weight,
      incomingWeight: incoming,
      traceState: weighing?.traceState,
      hasThreshold: weighing?.hasThreshold ?? false,
      fields: verdict && DryRun ? [...this.dryRunFields(verdict, incoming), ...fields] : fields,
      rootFields: NO_FIELDS,
    };
  }

  private reasons({ rating, sendReason, draw }: Verdict): StampFields {
    const stressed: StampFields = sendReason === 'stress' ? [['meta.stressed', true]] : NO_FIELDS;
    if (!this.decoration.AddRuleReasonToTrace) return stressed;
    if (sendReason === 'stress') return [...stressed, ['meta.refinery.reason', rating.reason]];
    if (this.isLate) {
      return [
        ['meta.refinery.reason', draw ? `${rating.reason} - late arriving span` : 'late arriving span'],
        ['meta.refinery.send_reason', 'trace_send_late_span'],
      ];
    }
    return [
      ['meta.refinery.reason', rating.reason],
      ['meta.refinery.send_reason', `trace_send_${sendReason}`],
      ...(rating.key ? [['meta.refinery.sample_key', rating.key] as const] : []),
    ];
  }

  /** Each goes under two names: the one that Refinery writes, and the one in its manual. */
  private dryRunFields({ draw, rating }: Verdict, incoming: number): StampFields {
    const verdict: StampFields = [
      ['meta.refinery.dryrun.kept', draw !== undefined],
      ['refinery_kept', draw !== undefined],
    ];
    if (this.isLate && !draw) return verdict;
    const rate = incoming * shownRate(rating);
    return [...verdict, ['meta.dryrun.sample_rate', rate], ['meta.refinery.dryrun.sample_rate', rate]];
  }

  private rootFields(): StampFields {
    const { verdict, decoration } = this;
    if (!verdict?.counts || verdict.sendReason === 'stress' || (this.isLate && !verdict.draw)) return NO_FIELDS;
    const { spans, spanEvents, links } = verdict.counts;
    const descendants = spans + spanEvents + links;
    if (!decoration.AddCountsToRoot)
      return decoration.AddSpanCountToRoot ? [['meta.span_count', descendants]] : NO_FIELDS;
    const counts: StampFields = [
      ['meta.span_count', spans],
      ['meta.event_count', descendants],
      ['meta.span_event_count', spanEvents],
      ['meta.span_link_count', links],
    ];
    return counts.filter(([, count]) => count !== 0);
  }
}

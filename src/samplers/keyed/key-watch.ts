import type { TraceView } from '../../fields/trace-view.js';
import type { KeyReport } from '../shared/sampler.js';
import { Survey } from '../shared/survey.js';
import { DistinctKeys } from './distinct-keys.js';
import type { TraceKey } from './trace-key.js';

const TOP_KEYS = 20;

/** What a dynamic sampler notes of its keys, for statistics and advice. It has no say in any rate. */
export class KeyWatch {
  overflowed = 0;
  keptAsNew = 0;
  private readonly distinct: DistinctKeys;
  private readonly survey = new Survey();
  private surveyed = 0;
  private values: { anywhere: Set<string>; onRoot: Set<string> }[] = [];

  constructor(
    private readonly key: TraceKey,
    now: number,
  ) {
    this.distinct = new DistinctKeys(now);
  }

  note(trace: TraceView, key: string, now: number): void {
    this.distinct.add(key, now);
    const position = this.survey.next();
    if (position < 0) return;
    if (position === 0) this.values = this.key.names.map(() => ({ anywhere: new Set(), onRoot: new Set() }));
    this.surveyed = position + 1;
    for (const [index, { anywhere, onRoot }] of this.key.partsOf(trace).entries()) {
      if (anywhere) this.values[index].anywhere.add(anywhere.slice(0, 200));
      if (onRoot) this.values[index].onRoot.add(onRoot.slice(0, 200));
    }
  }

  report(keys: KeyReport['top'], now: number): KeyReport {
    const { overflowed, keptAsNew, surveyed } = this;
    const fields = this.values.map(({ anywhere, onRoot }, index) => ({
      name: this.key.names[index],
      values: anywhere.size,
      rootValues: onRoot.size,
      wasSeen: this.key.wasSeen[index],
    }));
    return { top: topKeys(keys), distinct: this.distinct.counts(now), overflowed, keptAsNew, surveyed, fields };
  }
}

export function topKeys(keys: KeyReport['top']): KeyReport['top'] {
  return keys.sort((a, b) => b.items - a.items).slice(0, TOP_KEYS);
}

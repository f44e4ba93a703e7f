import type { TraceView } from '../../formats/trace-reader.js';
import { Survey } from '../survey.js';
import { DistinctKeys, type WindowCounts } from './distinct-keys.js';
import type { TraceKey } from './trace-key.js';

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

import { getOrAdd } from '../base/maps.js';
import type { Engine } from '../engine/engine.js';

export interface Change {
  /** The rule that decides such traces now, and the one that would. */
  readonly from: string;
  readonly to: string;
  traces: number;
  spans: number;
  readonly example: string;
}

interface Outcome {
  readonly isKept: boolean;
  readonly rule: string;
  readonly spans: number;
}

/** Pairs the verdicts of two engines on the same traces, and counts those that differ. */
export class Comparison {
  private readonly changes = { gained: new Map<string, Change>(), lost: new Map<string, Change>() };
  /** Verdicts whose twin has yet to come. */
  private readonly unpaired = [new Map<string, Outcome>(), new Map<string, Outcome>()];

  constructor(engines: readonly Engine[]) {
    for (const [side, engine] of engines.entries()) {
      engine.judge.onVerdict(({ draw, rating, records }, { id }) =>
        this.note(side, id, {
          isKept: draw !== undefined,
          rule: rating.rule ?? rating.reason,
          spans: records,
        }),
      );
    }
  }

  report(): Record<'gained' | 'lost', Change[]> {
    const largestFirst = (changes: Map<string, Change>) => [...changes.values()].sort((a, b) => b.traces - a.traces);
    return { gained: largestFirst(this.changes.gained), lost: largestFirst(this.changes.lost) };
  }

  private note(side: number, id: string, outcome: Outcome): void {
    const twin = this.unpaired[1 - side].get(id);
    if (!twin) return void this.unpaired[side].set(id, outcome);
    this.unpaired[1 - side].delete(id);
    const [before, after] = side === 0 ? [outcome, twin] : [twin, outcome];
    if (before.isKept === after.isKept) return;
    const change = getOrAdd(this.changes[after.isKept ? 'gained' : 'lost'], `${before.rule}\n${after.rule}`, () => ({
      from: before.rule,
      to: after.rule,
      traces: 0,
      spans: 0,
      example: id,
    }));
    change.traces++;
    change.spans += after.spans;
  }
}

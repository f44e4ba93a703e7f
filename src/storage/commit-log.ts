import { readVerdictList, VerdictList } from '../judge/verdict-list.js';
import { notePiece, splitNote } from './frames.js';
import { type Segment, SegmentLog } from './segment-log.js';
import type { Volume } from './volume.js';

const COMMIT = 2;
/** Enough for a million drops. Beyond what recovery needs, commits are kept so that late spans find their verdicts. */
const RETAINED_BYTES = 32 * 2 ** 20;

export interface CommitNote {
  readonly number: number;
  /** The last request accepted before the commit. It settles its traces' records up to there. */
  readonly serial: number;
}

/** Which traces each slice of the loop settled, and how. */
export class CommitLog {
  readonly log: SegmentLog<never>;
  /** Settled in memory, and not yet written. */
  readonly pending = new VerdictList();
  /** The number of the last commit written. */
  last = 0;
  private readonly ceilings = new WeakMap<Segment<never>, number>();

  constructor(private readonly volume: Volume) {
    this.log = new SegmentLog('verdicts', volume);
  }

  /** Yields each commit's serial, and a function that visits its verdicts. */
  *recover(): Generator<{ serial: number; read(visit: Parameters<typeof readVerdictList>[1]): void }, void> {
    const { log } = this;
    for (const [frame, segment] of log.recover()) {
      let commit: { note: CommitNote; rest: Buffer } | undefined;
      log.replay(segment, () => {
        const { note, rest } = splitNote<CommitNote>(frame.payload);
        this.last = note.number;
        commit = { note, rest };
      });
      if (!commit) continue;
      const { note, rest } = commit;
      this.ceilings.set(segment, note.serial);
      yield { serial: note.serial, read: (visit) => log.replay(segment, () => readVerdictList(rest, visit)) };
    }
  }

  write(serial: number): void {
    const { segment } = this.log.append(COMMIT, [
      notePiece({ number: this.last + 1, serial }),
      ...this.pending.pieces(),
    ]);
    this.ceilings.set(segment, serial);
    this.last++;
    this.pending.clear();
  }

  /** Deletes old segments, but none with a commit made at or after `floor`, and never the last commit. */
  trim(floor: number): void {
    const { log, volume } = this;
    const newest = [...log.segments].findLast((segment) => this.ceilings.has(segment));
    const retained = Math.min(RETAINED_BYTES, volume.settings.MaxSize / 16);
    for (const segment of log.segments) {
      if (segment === newest || log.bytes <= retained || (this.ceilings.get(segment) ?? -1) >= floor) return;
      log.delete(segment);
    }
  }
}

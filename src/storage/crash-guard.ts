import type { DiskFile } from './disk.js';
import type { Volume } from './volume.js';

export const GUARD_FILE = 'in-hand';
const SLOT_BYTES = 96;
/** Crashes with the same thing in hand, after which it is set aside. One may be chance. */
const STRIKES = 2;
const REMEMBERED = 100;
/** How long after an unclean start everything is noted, and not only what is large. */
const CAREFUL_MS = 600_000;
const LARGE_BYTES = 2 ** 20;
const NOTHING = Buffer.alloc(SLOT_BYTES, ' ');

/**
 * Notes on disk what the process is working on, so that data which kills it, by exhausting its memory or through a
 * plugin, cannot do so at every start. The file has one slot for what is in hand, then the earlier findings as JSON.
 * A clean stop removes it, unless it has findings.
 */
export class CrashGuard {
  private readonly strikes = new Map<string, number>();
  private readonly slot = Buffer.alloc(SLOT_BYTES);
  private carefulUntil = 0;
  private file: DiskFile | undefined;
  private isHolding = false;

  constructor(private readonly volume: Volume) {
    const { disk, clock } = volume;
    if (disk.list('.').includes(GUARD_FILE)) this.carefulUntil = clock.now() + CAREFUL_MS;
    // Without it the node is only as exposed as it would be without a guard.
    quietly(() => {
      const file = disk.open(GUARD_FILE);
      const bytes = Buffer.alloc(file.size());
      file.read(bytes, 0);
      quietly(() => {
        for (const [subject, strikes] of JSON.parse(bytes.toString('utf8', SLOT_BYTES)))
          this.strikes.set(subject, strikes);
      });
      const last = bytes.toString('utf8', 0, SLOT_BYTES).trim();
      if (last) this.strikes.set(last, (this.strikes.get(last) ?? 0) + 1);
      this.file = file;
      this.save();
    });
  }

  /** What was in hand at repeated crashes, and has not been dealt with. */
  get culprits(): string[] {
    return [...this.strikes].flatMap(([subject, strikes]) => (strikes >= STRIKES ? [subject] : []));
  }

  isCulprit(subject: string): boolean {
    return (this.strikes.get(subject) ?? 0) >= STRIKES;
  }

  /** For a culprit that is gone, and whose name may be used again. */
  forget(subject: string): void {
    if (this.strikes.delete(subject)) quietly(() => this.save());
  }

  /** Whether work of this size is worth a write. */
  watches(bytes: number): boolean {
    return bytes > LARGE_BYTES || this.volume.clock.now() < this.carefulUntil;
  }

  hold(subject: string): void {
    this.slot.fill(' ').write(subject);
    this.isHolding = true;
    quietly(() => this.file?.write([this.slot], 0));
  }

  release(): void {
    if (this.isHolding) quietly(() => this.file?.write([NOTHING], 0));
    this.isHolding = false;
  }

  close(): void {
    this.file?.close();
    if (this.culprits.length === 0) quietly(() => this.volume.disk.remove(GUARD_FILE));
  }

  private save(): void {
    const findings = Buffer.from(JSON.stringify([...this.strikes].slice(-REMEMBERED)));
    this.file?.write([NOTHING, findings], 0);
    this.file?.truncate(SLOT_BYTES + findings.length);
  }
}

function quietly(work: () => void): void {
  try {
    work();
  } catch {}
}

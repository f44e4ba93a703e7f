import type { Ruleset } from '../samplers/ruleset.js';
import { frameHeader, readFrames } from './frames.js';
import type { Volume } from './volume.js';

const FILE = 'samplers';
const STATE = 5;
/** A large state is saved less often, so that saving stays a small share of the work. */
const MS_PER_BYTE = 1 / 50;

type Saved = [target: string, rule: string, fingerprint: string, state: unknown][];

/** Keeps the dynamic samplers' rates over a restart. If they are lost, the samplers only warm up again. */
export class SamplerState {
  private saved = '[]';
  private nextSaveAt = 0;

  constructor(
    private readonly volume: Volume,
    private readonly rules: Ruleset,
  ) {}

  restore(): void {
    const { disk } = this.volume;
    if (!disk.list('.').includes(FILE)) return;
    const file = disk.open(FILE);
    const bytes = Buffer.alloc(file.size());
    file.read(bytes, 0);
    file.close();
    const saved: Saved = JSON.parse(readFrames(bytes).frames[0]?.payload.toString() ?? '[]');
    for (const [target, rule, fingerprint, state] of saved) {
      const leaf = this.rules.target(target).leaves.get(rule);
      if (leaf?.fingerprint === fingerprint) leaf.sampler.restore?.(state);
    }
  }

  save(evenIfEarly: boolean): void {
    const { disk, clock } = this.volume;
    if (clock.now() < this.nextSaveAt && !evenIfEarly) return;
    const states: Saved = [...this.rules.targets.values()].flatMap(({ name, leaves }) =>
      [...leaves].flatMap(
        ([rule, { sampler, fingerprint }]): Saved => (sampler.save ? [[name, rule, fingerprint, sampler.save()]] : []),
      ),
    );
    const json = JSON.stringify(states);
    this.nextSaveAt = clock.now() + json.length * MS_PER_BYTE;
    if (json === this.saved) return;
    const payload = Buffer.from(json);
    const file = disk.open(`${FILE}.new`);
    try {
      file.truncate(0);
      file.write([frameHeader(STATE, [payload], 0), payload], 0);
    } finally {
      file.close();
    }
    disk.rename(`${FILE}.new`, FILE);
    this.saved = json;
  }
}

import { ManualClock } from '../../src/base/clock.js';
import { silentLog } from '../../src/base/log.js';
import { rulesSchema } from '../../src/config/rules-schema.js';
import { Columns } from '../../src/fields/columns.js';
import { RecordView } from '../../src/fields/record-view.js';
import type { Column } from '../../src/fields/trace-view.js';
import { TraceReader } from '../../src/formats/trace-reader.js';
import { draw } from '../../src/judge/draw.js';
import { Random } from '../../src/loadgen/random.js';
import { Ruleset } from '../../src/samplers/ruleset.js';
import type { Trace } from './traffic.js';

const FieldList = ['root.service.name', 'root.name'];

/** Each at its defaults, given a goal and the traffic, both in spans a second. */
export const SAMPLERS = {
  // A throughput cannot be under one span a second.
  Budget: (goal: number, offered: number) =>
    goal < 1 ? { GoalSampleRate: offered / goal } : { GoalThroughputPerSec: goal },
  Deterministic: (goal: number, offered: number) => ({ SampleRate: Math.max(1, offered / goal) }),
  EMAThroughput: (goal: number) => ({ GoalThroughputPerSec: goal, FieldList }),
  WindowedThroughput: (goal: number) => ({ GoalThroughputPerSec: goal, FieldList }),
  EMADynamic: (goal: number, offered: number) => ({ GoalSampleRate: offered / goal, FieldList }),
};
export type SamplerName = keyof typeof SAMPLERS;

export const reader = new TraceReader();
const columns = new Columns(reader.fields);
const error = columns.field('error');

/** Adds an error to one span of a captured trace. */
class FailingView extends RecordView {
  failsAt = -1;

  override value(position: number, column: Column) {
    return (column === error && position === this.failsAt) || super.value(position, column);
  }
}

const [plainView, failingView] = [new RecordView(reader), new FailingView(reader)];

function rulesetOf(sampler: object, clock: ManualClock): Ruleset {
  const wins = (trace: Parameters<typeof draw>[0], oneIn: number) => draw(trace, oneIn) !== undefined;
  const rules = new Ruleset({ clock, log: silentLog, columns, wins });
  rules.load(rulesSchema.parse({ RulesVersion: 2, Samplers: { __default__: sampler } }), undefined);
  return rules;
}

export const samplerOf = (name: SamplerName, goal: number, offered: number) => ({
  [`${name}Sampler`]: SAMPLERS[name](goal, offered),
});

// The scanner must know every field before any traffic is made.
for (const name of Object.keys(SAMPLERS)) rulesetOf(samplerOf(name as SamplerName, 1, 1), new ManualClock());

/** Each trace's weight, or 0 if it was dropped. The seed sets the trace ids, and so the draws. */
export function play(settings: object, traces: readonly Trace[], seed: string) {
  const clock = new ManualClock();
  const { sampler } = rulesetOf(settings, clock).target('');
  const random = new Random(seed);
  const id = new Int32Array(4);
  const weights = new Float64Array(traces.length);
  for (let index = 0; index < traces.length; index++) {
    const { atMs, records, failsAt } = traces[index];
    const view = failsAt === undefined ? plainView : Object.assign(failingView, { failsAt });
    clock.advance(atMs - clock.now());
    for (let word = 0; word < 4; word++) id[word] = random.next() * 2 ** 32;
    reader.reset(id);
    for (const record of records) reader.add(record);
    const { oneIn } = sampler.rate(view);
    if (draw(view, oneIn)) weights[index] = oneIn;
  }
  return weights;
}

export const sample = (name: SamplerName, goal: number, offered: number, traces: readonly Trace[], seed: string) =>
  play(samplerOf(name, goal, offered), traces, seed);

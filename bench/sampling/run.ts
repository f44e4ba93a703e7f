import { ManualClock } from '../../src/base/clock.js';
import { silentLog } from '../../src/base/log.js';
import { rulesSchema } from '../../src/config/rules-schema.js';
import { TraceReader } from '../../src/formats/trace-reader.js';
import { draw } from '../../src/judge/draw.js';
import { Random } from '../../src/loadgen/random.js';
import { Ruleset } from '../../src/samplers/ruleset.js';
import type { Trace } from './traffic.js';

const FieldList = ['root.service.name', 'root.name'];

/** Each at its defaults, given a goal and the traffic, both in spans a second. */
export const SAMPLERS = {
  Budget: (goal: number) => ({ GoalThroughputPerSec: goal }),
  Deterministic: (goal: number, offered: number) => ({ SampleRate: Math.max(1, offered / goal) }),
  EMAThroughput: (goal: number) => ({ GoalThroughputPerSec: goal, FieldList }),
  WindowedThroughput: (goal: number) => ({ GoalThroughputPerSec: goal, FieldList }),
  EMADynamic: (goal: number, offered: number) => ({ GoalSampleRate: offered / goal, FieldList }),
};
export type SamplerName = keyof typeof SAMPLERS;

export const reader = new TraceReader();

function rulesetOf(name: SamplerName, goal: number, offered: number, clock: ManualClock): Ruleset {
  const wins = (trace: Parameters<typeof draw>[0], oneIn: number) => draw(trace, oneIn) !== undefined;
  const rules = new Ruleset({ clock, log: silentLog, fields: reader.fields, wins });
  const Samplers = { __default__: { [`${name}Sampler`]: SAMPLERS[name](goal, offered) } };
  rules.load(rulesSchema.parse({ RulesVersion: 2, Samplers }), undefined);
  return rules;
}

// The scanner must know every field before any traffic is made.
for (const name of Object.keys(SAMPLERS)) rulesetOf(name as SamplerName, 1, 1, new ManualClock());

/** Each trace's weight, or 0 if it was dropped. The seed sets the trace ids, and so the draws. */
export function sample(name: SamplerName, goal: number, offered: number, traces: readonly Trace[], seed: string) {
  const clock = new ManualClock();
  const { sampler } = rulesetOf(name, goal, offered, clock).target('');
  const random = new Random(seed);
  const id = new Int32Array(4);
  const weights = new Float64Array(traces.length);
  for (let index = 0; index < traces.length; index++) {
    const { atMs, records } = traces[index];
    clock.advance(atMs - clock.now());
    for (let word = 0; word < 4; word++) id[word] = random.next() * 2 ** 32;
    reader.reset(id);
    for (const record of records) reader.add(record);
    const { oneIn } = sampler.rate(reader);
    if (draw(reader, oneIn)) weights[index] = oneIn;
  }
  return weights;
}

// Real traces with real faults: BudgetSampler beside uniform sampling and hand-written rules, at equal volume.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Random } from '../../src/loadgen/random.js';
import { CORPUS, demoRequests, framedRequests } from '../../test/support/corpus.js';
import { times, total } from '../../test/support/rig.js';
import { play, reader, samplerOf } from './run.js';
import { type Captured, captured } from './traffic.js';

const BUDGETS = [0.01, 0.05, 0.1];
const SEEDS = Number(process.env.SAMPLING_SEEDS ?? 3);
/** The share of traces that fail all the time in the error-laden variants, and the share that have a new failure. */
const [BACKGROUND, NEW_FAILURE] = [0.2, 0.005];

/** `faults` has the ids of each fault's traces. */
interface Day {
  readonly traces: Captured[];
  readonly faults: Set<string>[];
}

const mean = (values: number[]) => total(values) / values.length;
const percent = (share: number) => `${(100 * share).toFixed(1)}%`;
const row = (...cells: string[]) => console.log(`| ${cells.join(' | ')} |`);
const spansOf = (traces: Captured[]) => total(traces, ({ records }) => records.length);
const perSecond = (traces: Captured[]) => (1000 * spansOf(traces)) / traces[traces.length - 1].atMs;
const hasError = ({ plant, failsAt }: Captured) => plant === 'error' || failsAt !== undefined;

/** Errors and slow traces get up to a third of the volume each, with a threshold and rates chosen in hindsight. */
function handWritten(share: number, traces: Captured[]) {
  const budget = share * spansOf(traces);
  const [errors, others] = [traces.filter(hasError), traces.filter((trace) => !hasError(trace))];
  const errorRate = Math.max(1, Math.round(spansOf(errors) / (budget / 3)));
  let slowSpans = 0;
  const threshold = others
    .sort((a, b) => b.durationMs - a.durationMs)
    .find(({ records }) => {
      slowSpans += records.length;
      return slowSpans > budget / 3;
    })?.durationMs;
  const restRate = (spansOf(others) - slowSpans) / (budget - slowSpans - spansOf(errors) / errorRate);
  const isSlow = { Field: 'duration_ms', Operator: '>=', Value: threshold, Datatype: 'float' };
  const Rules = [
    { Name: 'errors', SampleRate: errorRate, Conditions: [{ Field: 'error', Operator: 'exists' }] },
    { Name: 'slow', SampleRate: 1, Conditions: [isSlow] },
    { Name: 'rest', SampleRate: Math.round(restRate) },
  ];
  return { RulesBasedSampler: { Rules } };
}

const CONTENDERS = {
  Budget: (share: number, traces: Captured[]) => samplerOf('Budget', share * perSecond(traces), perSecond(traces)),
  Uniform: (share: number) => samplerOf('Deterministic', share, 1),
  'Errors, slow, the rest': handWritten,
};

function measure({ traces, faults }: Day, weights: Float64Array, share: number) {
  const kept = traces.filter((_, index) => weights[index] > 0);
  const keptShare = spansOf(kept) / spansOf(traces);
  const found = faults.map((ids) => kept.filter(({ id }) => ids.has(id)).length);
  const shapesOf = (list: Captured[]) => new Set(list.map(({ shape }) => shape)).size;
  const services = new Map<string, { real: number; weighted: number }>();
  for (const [index, trace] of traces.entries()) {
    for (const [service, spans] of trace.services) {
      const { real, weighted } = services.get(service) ?? { real: 0, weighted: 0 };
      services.set(service, { real: real + spans, weighted: weighted + spans * weights[index] });
    }
  }
  return {
    volume: keptShare / share,
    lift: mean(found.map((count, fault) => count / faults[fault].size)) / keptShare,
    one: mean(found.map((count) => Number(count >= 1))),
    five: mean(found.map((count) => Number(count >= 5))),
    shapes: shapesOf(kept) / shapesOf(traces),
    error: mean([...services.values()].map(({ real, weighted }) => Math.abs(weighted / real - 1))),
    heaviest: share * weights.reduce((most, weight) => Math.max(most, weight)),
  };
}

function compare(label: string, day: Day): void {
  for (const [name, settingsFor] of Object.entries(CONTENDERS)) {
    const runs = BUDGETS.flatMap((share) => {
      const settings = settingsFor(share, day.traces);
      return times(SEEDS, (seed) => measure(day, play(settings, day.traces, `${seed}`), share));
    });
    const of = (key: string) => mean(runs.map((run) => run[key]));
    const heaviest = Math.max(...runs.map((run) => run.heaviest));
    const shares = ['one', 'five', 'shapes', 'error'].map((key) => percent(of(key)));
    row(label, name, of('volume').toFixed(2), of('lift').toFixed(1), ...shares, heaviest.toFixed(1));
  }
}

/** One trace in so many, which leaves about one a second. */
function thinned({ traces, faults }: Day): Day {
  const oneIn = Math.round((1000 * traces.length) / traces[traces.length - 1].atMs);
  const left = traces.filter((_, index) => index % oneIn === 0);
  const ids = faults.map((fault) => new Set(left.flatMap(({ id }) => (fault.has(id) ? id : []))));
  return { traces: left, faults: ids.filter(({ size }) => size > 0) };
}

/** A fifth of the traces fail in their first span. In the second half, a few fail in their last, which is one more fault. */
function errorLaden({ traces, faults }: Day): Day {
  const random = new Random('errors');
  const fault = new Set<string>();
  const laden = traces.map((trace, index) => {
    const isNew = index > traces.length / 2 && trace.records.length > 2 && random.next() < NEW_FAILURE;
    if (isNew) fault.add(trace.id);
    const failsAt = isNew ? trace.lastSpan : random.next() < BACKGROUND ? 0 : undefined;
    return { ...trace, failsAt };
  });
  return { traces: laden, faults: [...faults, fault] };
}

/** The same traces at another pace, over and over for 20 s if they take less. */
function paced(traces: Captured[], tracesPerSecond: number): Captured[] {
  const passMs = (1000 * traces.length) / tracesPerSecond;
  const scale = passMs / traces[traces.length - 1].atMs;
  return times(Math.ceil(20_000 / passMs), (pass) =>
    traces.map((trace) => ({ ...trace, atMs: pass * passMs + trace.atMs * scale })),
  ).flat();
}

function worstMiss(label: string, traces: Captured[]): void {
  const misses = [1, 10, 100, 1000, 10_000].map((pace) => {
    const played = paced(traces, pace);
    const missAt = (share: number) => {
      const weights = play(CONTENDERS.Budget(share, played), played, 'pace');
      return Math.abs(spansOf(played.filter((_, index) => weights[index] > 0)) / spansOf(played) / share - 1);
    };
    return `${percent(Math.max(...BUDGETS.map(missAt)))} at ${pace}`;
  });
  console.log(`${label}, worst miss of the goal by traces a second: ${misses.join(', ')}`);
}

export function realFaults(): void {
  const labels = JSON.parse(readFileSync(join(CORPUS, 'faults/boutique-faults.labels.json'), 'utf8'));
  const day = {
    traces: captured(framedRequests(join(CORPUS, 'faults/boutique-faults.framed-pb.zst')), reader),
    faults: labels.map(({ affected }) => new Set(affected)),
  };
  const demo = errorLaden({ traces: captured(demoRequests(), reader), faults: [] });
  const head = [
    'Kept against goal',
    'Lift',
    'Faults with 1 kept',
    'With 5',
    'Shapes seen',
    'Count error',
    'Top weight',
  ];
  row('Traffic', 'Sampler', ...head);
  row(...times(head.length + 2, () => '---'));
  compare('The day', day);
  compare('One trace a second', thinned(day));
  compare('A fifth fail', errorLaden(day));
  compare('Demo, a fifth fail', demo);
  compare('Demo, a fifth fail, one trace a second', { ...demo, traces: paced(demo.traces, 1) });
  worstMiss('The day', day.traces);
  worstMiss('Demo', demo.traces);
}

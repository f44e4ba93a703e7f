import { demoRequests, hasCorpus } from '../../test/support/corpus.js';
import { realFaults } from './faults.js';
import { reader, type SamplerName, sample } from './run.js';
import { captured, generate, MEAN_SPANS, PLANTS, type Trace } from './traffic.js';

const NAMES = (process.env.SAMPLERS ?? 'Budget,Deterministic,EMAThroughput,WindowedThroughput').split(
  ',',
) as SamplerName[];
const TRACES_PER_SECOND = 2000;
const OFFERED = TRACES_PER_SECOND * MEAN_SPANS;
const SEEDS = 100;

type Weights = Float64Array;
type Measure = (trace: Trace, weight: number) => number;

const percent = (share: number) => `${(100 * share).toFixed(1)}%`;
const mean = (values: number[]) => values.reduce((sum, value) => sum + value, 0) / values.length;
const deviation = (values: number[]) => Math.sqrt(mean(values.map((value) => value ** 2)) - mean(values) ** 2);
const row = (label: string, cells: string[]) => console.log(`| ${[label, ...cells].join(' | ')} |`);
const steady = (keys: number, seconds: number, perSecond = TRACES_PER_SECOND) =>
  generate({ keys, seconds, tracesPerSecond: () => perSecond }, `${keys} keys`, reader);

function totalOf(traces: Trace[], weights: Weights, measure: Measure, from = 0, to = Number.POSITIVE_INFINITY) {
  const within = (trace: Trace) => trace.atMs >= from * 1000 && trace.atMs < to * 1000;
  return traces.reduce((sum, trace, index) => sum + (within(trace) ? measure(trace, weights[index]) : 0), 0);
}

const keptSpans: Measure = (trace, weight) => (weight > 0 ? trace.records.length : 0);

/** The goal to give a sampler so that it really keeps `wanted` spans a second after `from`, as nearly as it can. */
function calibrated(name: SamplerName, wanted: number, offered: number, traces: Trace[], from: number): number {
  const seconds = traces[traces.length - 1].atMs / 1000 - from;
  let goal = wanted;
  for (let round = 0; round < 4; round++) {
    const kept = totalOf(traces, sample(name, goal, offered, traces, `round ${round}`), keptSpans, from) / seconds;
    goal = Math.min(offered, Math.max(1, (goal * wanted) / kept));
  }
  return goal;
}

function p99(traces: Trace[], byDuration: number[], weights: Weights): number {
  let above = 0.01 * weights.reduce((sum, weight) => sum + weight, 0);
  const index = byDuration.find((position) => {
    above -= weights[position];
    return above <= 0;
  });
  return traces[index ?? 0].durationMs;
}

function volume(): void {
  const goal = OFFERED * 0.05;
  for (const keys of [10, 1000, 50_000, Number.POSITIVE_INFINITY]) {
    const traces = steady(keys, 70);
    const runs = NAMES.map((name) => sample(name, goal, OFFERED, traces, 'volume'));
    const against = (weights: Weights, from: number, to: number) =>
      (totalOf(traces, weights, keptSpans, from, to) / (to - from) / goal).toFixed(2);
    row(
      `Kept against goal, ${Number.isFinite(keys) ? keys.toLocaleString('en') : 'all unique'} keys: 10–20 s, 40–70 s`,
      runs.map((weights) => `${against(weights, 10, 20)}, ${against(weights, 40, 70)}`),
    );
  }
  const tracesPerSecond = (second: number) => TRACES_PER_SECOND * (second < 50 ? 0.5 : 5);
  const traces = generate({ keys: 100, seconds: 60, tracesPerSecond }, 'jump', reader);
  const afterJump = (name: SamplerName) =>
    totalOf(traces, sample(name, goal, OFFERED / 2, traces, 'jump'), keptSpans, 50) / 10 / goal;
  row(
    'Kept against goal in the 10 s after a tenfold jump',
    NAMES.map((name) => afterJump(name).toFixed(2)),
  );
}

/** What is seen after `from` seconds when each sampler keeps `share` of the spans. */
function coverage(label: string, traces: Trace[], share: number, from: number): void {
  const all = new Float64Array(traces.length).fill(1);
  const spans = totalOf(traces, all, keptSpans, from);
  const offered = spans / (traces[traces.length - 1].atMs / 1000 - from);
  const runs = NAMES.map((name) =>
    sample(name, calibrated(name, share * offered, offered, traces, from), offered, traces, label),
  );
  const shares = (measure: Measure) =>
    runs.map((weights) => percent(totalOf(traces, weights, measure, from) / totalOf(traces, all, measure, from)));
  row(`${label}: spans kept`, shares(keptSpans));
  for (const plant of PLANTS) {
    const isKept: Measure = (trace, weight) => Number(trace.plant === plant && weight > 0);
    const planted = totalOf(traces, all, isKept, from);
    if (planted > 0) row(`${label}: ${plant} traces kept, of ${planted}`, shares(isKept));
  }
  const endpoints = (weights: Weights) =>
    new Set(
      traces.flatMap(({ endpoint, atMs }, index) => (weights[index] > 0 && atMs >= from * 1000 ? [endpoint] : [])),
    ).size;
  row(
    `${label}: endpoints seen, of ${endpoints(all)}`,
    runs.map((weights) => percent(endpoints(weights) / endpoints(all))),
  );
}

function accuracy(label: string, traces: Trace[], share: number): void {
  const all = new Float64Array(traces.length).fill(1);
  const weighted: Measure = (trace, weight) => weight * trace.records.length;
  const spans = totalOf(traces, all, weighted);
  const offered = spans / (traces[traces.length - 1].atMs / 1000);
  const byDuration = [...traces.keys()].sort((a, b) => traces[b].durationMs - traces[a].durationMs);
  const results = NAMES.map((name) => {
    const goal = calibrated(name, share * offered, offered, traces, 0);
    const runs = Array.from({ length: SEEDS }, (_, seed) => sample(name, goal, offered, traces, `${seed}`));
    return {
      kept: mean(runs.map((weights) => totalOf(traces, weights, keptSpans) / spans)),
      totals: runs.map((weights) => totalOf(traces, weights, weighted) / spans),
      p99s: runs.map((weights) => p99(traces, byDuration, weights) / p99(traces, byDuration, all)),
    };
  });
  const report = (what: string, pick: (result: (typeof results)[number]) => number) =>
    row(`${label}: ${what}`, results.map(pick).map(percent));
  report('spans kept', ({ kept }) => kept);
  report('bias of the weighted total', ({ totals }) => mean(totals) - 1);
  report('spread of the weighted total', ({ totals }) => deviation(totals));
  report('spread of the weighted p99', ({ p99s }) => deviation(p99s));
}

function cpu(): void {
  const traces = steady(1000, 60);
  const names: SamplerName[] = [...NAMES, 'EMADynamic'];
  const rounds = Array.from({ length: 7 }, () =>
    names.map((name) => {
      const before = process.cpuUsage();
      sample(name, OFFERED * 0.05, OFFERED, traces, 'cpu');
      const { user, system } = process.cpuUsage(before);
      return (user + system) / traces.length;
    }),
  );
  const medians = names.map((_, index) =>
    rounds
      .map((round) => round[index])
      .sort((a, b) => a - b)[3]
      .toFixed(2),
  );
  row(`µs of CPU to read, rate and draw a trace (EMADynamic: ${medians.pop()})`, medians);
}

const PARTS: Record<string, () => void> = {
  cpu,
  volume,
  planted: () => coverage('1% budget, 1,000 keys', steady(1000, 180), 0.01, 30),
  accuracy: () => accuracy('100 seeds, 100 keys', steady(100, 60, 500), 0.1),
  demo() {
    if (!hasCorpus) return;
    const traces = captured(demoRequests(), reader);
    coverage('Demo capture', traces, 0.1, 30);
    accuracy('Demo capture, 100 seeds', traces, 0.1);
  },
  faults() {
    console.log();
    if (hasCorpus) realFaults();
  },
};

const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
const unknown = wanted.find((part) => !PARTS[part]);
if (unknown) throw new Error(`"${unknown}" is not a part: choose from ${Object.keys(PARTS).join(', ')}`);
row('Measure', NAMES);
row('---', Array(NAMES.length).fill('---'));
for (const part of wanted) PARTS[part]();

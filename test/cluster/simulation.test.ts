// Traces are sprayed over nodes and workers, which meanwhile join, leave, crash, pause, lose touch and change their rules.
import { expect, test } from 'vitest';
import { FakeCluster } from '../support/fake-cluster.js';
import { span, traceId } from '../support/otlp.js';
import { ERRORS_ONLY, KEEP_ERRORS, ruleList, seeded, settingsOf, times } from '../support/rig.js';

const SEEDS = Number(process.env.SIMULATION_SEEDS ?? 18);
const FIRST_SEED = Number(process.env.FIRST_SEED ?? 1);
/** In this one, a node once took spans and crashed before the others had heard of it. */
const PAST_FAULTS = [845];
const WORKERS = { a: 1, b: 2, c: 1, d: 1 };
const NAMES = Object.keys(WORKERS);
/** A child, which fails in every other trace; another child; the root; and a span that comes late. */
const [FIRST, CHILD, ROOT, LATE] = [0, 1, 2, 3];
const PARTS = 4;
const Traces = { SendDelay: '1s', TraceTimeout: '8s' };

const hasError = (trace) => trace % 2 === 0;
const partOf = (trace, part) =>
  span({
    trace,
    parent: part !== ROOT,
    error: part === FIRST && hasError(trace),
    attributes: { n: trace * PARTS + part, [`tier${trace % 5}`]: true },
  });

/** Each version names a new field and has another rate, so a trace that is decided twice is likely to show it. */
const rulesOf = (version) =>
  ruleList([
    KEEP_ERRORS,
    { Name: 'tier', SampleRate: 1, Conditions: [{ Field: `tier${version}`, Operator: 'exists' }] },
    { Name: 'rest', SampleRate: 2 + version },
  ]);

/** With an archive, every span shows up somewhere. Without one, drops travel in their short form. */
const VERSIONS = [false, true].map((hasArchive) => {
  const archive = hasArchive ? [{ Name: 'dropped', Type: 'console', Send: 'dropped' }] : [];
  const Exporters = [{ Name: 'kept', Type: 'console' }, ...archive];
  return times(5, (version) => settingsOf({ Traces, Exporters, Storage: { Path: '/fake' } }, rulesOf(version)));
});

/** What may befall a node. An outage lasts `ms`. */
const TROUBLES = {
  async leave({ cluster, name, isUp }) {
    await (isUp ? cluster.stop(name) : cluster.start(name, WORKERS[name]));
  },
  async reload({ cluster, name, pick, versions }) {
    for (const { pipeline } of cluster.nodes.get(name)) pipeline.configure(pick(versions));
  },
  async crash({ cluster, name, ms }) {
    for (const process of cluster.nodes.get(name)) cluster.kill(process);
    await cluster.wait(ms);
    await cluster.start(name, WORKERS[name]);
  },
  async workerCrash({ cluster, name, pick }) {
    const process = pick(cluster.nodes.get(name));
    cluster.kill(process);
    await cluster.wait(500);
    await cluster.restart(process);
  },
  async pause({ cluster, name, pick, ms }) {
    const paused = pick([cluster.nodes.get(name), cluster.nodes.get(name).slice(-1)]);
    for (const process of paused) process.pause();
    await cluster.wait(ms);
    for (const process of paused) process.resume();
  },
  async cut({ cluster, name, pick, ms }) {
    const cut = `${name}>${pick(NAMES.filter((other) => other !== name))}`;
    cluster.network.cuts.add(cut);
    await cluster.wait(ms);
    cluster.network.cuts.delete(cut);
  },
};

/** Notes the traces that `tailrace_traces_decided_without_peers_total` counts. */
function watchCounts({ engine: { judge } }, counted) {
  let [last, count] = ['', 0];
  judge.onVerdict((_, trace) => {
    last = trace.id;
  });
  Object.defineProperty(judge.tally.traces, 'withoutPeers', {
    get: () => count,
    set(value) {
      count = value;
      counted.add(last);
    },
  });
}

async function simulate(seed, longestOutageMs, hasArchive) {
  const random = seeded(seed);
  const pick = (list) => list[Math.floor(random() * list.length)];
  const versions = VERSIONS[Number(hasArchive)];
  const cluster = new FakeCluster(versions[0], () => 200 * random() ** 4);
  const isUp = (name) => cluster.serving.some(({ node }) => node === name);
  const counted = new Set();
  let traces = 0;
  let isOver = false;
  cluster.onStart = (process) => watchCounts(process, counted);

  async function send(batch, part, withinMs) {
    await cluster.wait(withinMs * random());
    const spans = batch.map((trace) => partOf(trace, part));
    await cluster.post(pick(cluster.serving), spans);
  }

  async function sendTraces() {
    const stragglers = [];
    while (!isOver) {
      const batch = times(1 + Math.floor(random() * 4), () => traces++);
      for (const part of [FIRST, CHILD, ROOT]) await send(batch, part, 300);
      stragglers.push(send(batch, LATE, 4000));
    }
    await Promise.all(stragglers);
  }

  async function trouble(name) {
    await cluster.wait(300 * random());
    const kind = isUp(name) ? pick(['leave', ...Object.keys(TROUBLES)]) : 'leave';
    await TROUBLES[kind]({ cluster, name, pick, versions, isUp: isUp(name), ms: longestOutageMs * random() ** 2 });
  }

  await cluster.network.play(async () => {
    await Promise.all(NAMES.slice(0, 3).map((name) => cluster.start(name, WORKERS[name])));
    const senders = times(3, sendTraces);
    for (let round = 0; round < 3; round++) {
      const spared = pick(NAMES.filter(isUp));
      await Promise.all(NAMES.filter((name) => name !== spared && random() < 0.6).map(trouble));
      await cluster.wait(1000 + 2000 * random());
      // Short outages in a row would add up to a long one.
      while (longestOutageMs < 10_000 && cluster.serving.some((process) => !process.cluster.isSettled))
        await cluster.wait(200);
    }
    isOver = true;
    await Promise.all(senders);
    // A node that stopped with spans on its disk comes back for them.
    await Promise.all(
      [...cluster.nodes.keys()].filter((name) => !isUp(name)).map((name) => cluster.start(name, WORKERS[name])),
    );
    for (let left = 100; left > 0 && cluster.serving.some(({ engine }) => engine.holder.waiting.traces > 0); left--)
      await cluster.wait(1000);
    await Promise.all([...cluster.nodes.keys()].map((name) => cluster.stop(name)));
  });
  return { cluster, traces, counted };
}

/** For each span, the weights with which it was exported: 0 for the archive. */
function fatesOf(cluster, traces) {
  const fates = times(traces * PARTS, () => []);
  for (const { attributes } of cluster.spans('kept')) fates[attributes.n].push(attributes.SampleRate ?? 1);
  for (const { attributes } of cluster.spans('dropped')) fates[attributes.n].push(0);
  return fates;
}

test.each([...new Set([...times(SEEDS, (index) => index + FIRST_SEED), ...PAST_FAULTS])])(
  'seed %i: nothing is lost, and only a long outage splits a trace',
  async (seed) => {
    const hasArchive = seed % 2 === 0;
    const hasLongOutages = seed % 3 === 0;
    const { cluster, traces, counted } = await simulate(seed, hasLongOutages ? 50_000 : 5000, hasArchive);
    const fates = fatesOf(cluster, traces);
    const isWrong = (trace) => {
      const weights = new Set(
        fates.slice(trace * PARTS, (trace + 1) * PARTS).flatMap((fate) => (fate.length > 0 ? fate : 0)),
      );
      return weights.size > 1 || (hasError(trace) && !weights.has(1));
    };
    const wrong = times(traces, (trace) => trace).filter(isWrong);
    expect(traces).toBeGreaterThan(30);
    expect(
      cluster.everStarted.filter(({ engine, parting }) => parting === 'decided' && engine.holder.waiting.traces > 0),
    ).toHaveLength(0);
    if (hasArchive) expect(fates.flatMap((fate, n) => (fate.length === 0 ? n : []))).toEqual([]);
    expect(wrong.filter((trace) => !hasLongOutages || !counted.has(traceId(trace)))).toEqual([]);
    // A span is there twice only if it moved, or was sent, just before a crash or an outage.
    expect(fates.filter((fate) => fate.length > 1).length).toBeLessThan(fates.length / 5);
  },
);

const errorsOnly = (config = {}) => settingsOf({ Traces: { ...Traces, TraceTimeout: '1m' }, ...config }, ERRORS_ONLY);
const failedChildren = times(20, (trace) => partOf(2 * trace, FIRST));

test('a trace that is handed back and forth unchanged is not taken for a repeat', async () => {
  const cluster = new FakeCluster(errorsOnly(), () => 1);
  await cluster.network.play(async () => {
    await cluster.start('a');
    await cluster.post(cluster.serving[0], failedChildren);
    for (const [next, last] of ['ba', 'ab', 'ba', 'ab']) {
      await cluster.start(next);
      await cluster.wait(2500);
      await cluster.stop(last);
    }
    expect(cluster.spans()).toHaveLength(0);
    await cluster.stop('a');
  });
  expect(cluster.spans()).toHaveLength(20);
});

test.each([{}, { Storage: { Path: '/fake' } }])(
  'nodes that all stop at once decide their traces together: %j',
  async (config) => {
    const cluster = new FakeCluster(errorsOnly(config), () => 5);
    await cluster.network.play(async () => {
      await Promise.all([cluster.start('a', 2), cluster.start('b')]);
      await cluster.wait(2500);
      const parts = [failedChildren, ...[CHILD, LATE].map((part) => times(40, (trace) => partOf(trace, part)))];
      await Promise.all(cluster.serving.map((process, index) => cluster.post(process, parts[index])));
      await Promise.all(['a', 'b'].map((name) => cluster.stop(name)));
    });
    expect(cluster.everStarted.map(({ parting }) => parting)).toEqual(['decided', 'decided', 'decided']);
    expect(cluster.spans()).toHaveLength(60);
  },
);

test('a holder that can reach no judge decides alone in the end, and counts that', async () => {
  const cluster = new FakeCluster(errorsOnly(), () => 1);
  await cluster.network.play(async () => {
    await cluster.start('a', 2);
    const [holder, judge] = cluster.serving;
    judge.pause();
    await cluster.post(holder, failedChildren);
    await cluster.wait(100_000);
    expect([cluster.spans().length, holder.engine.judge.tally.traces.withoutPeers]).toEqual([20, 20]);
  });
});

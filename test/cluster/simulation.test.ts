// Nodes join and leave, several at a time, while traces are sprayed over them and their views of the ring differ.
import { expect, test } from 'vitest';
import { sleepOn } from '../../src/base/clock.js';
import { fakeCluster } from '../support/fake-cluster.js';
import { span } from '../support/otlp.js';
import { ERRORS_ONLY, seeded, settingsOf, times } from '../support/rig.js';

const SEEDS = Number(process.env.SIMULATION_SEEDS ?? 30);
const NAMES = ['a', 'b', 'c', 'd', 'e'];
/** An error, another child, the root, and a span that comes late. */
const [FAILED, CHILD, ROOT, LATE] = [0, 1, 2, 3];
const PARTS = 4;

/** Only a trace's first span has the error that keeps it, so a trace that is decided in two places loses spans. */
const settings = settingsOf({ Traces: { SendDelay: '1s', TraceTimeout: '20s' } }, ERRORS_ONLY);
const partOf = (trace, part) =>
  span({ trace, parent: part !== ROOT, error: part === FAILED, attributes: { n: trace * PARTS + part } });
const numbersAt = (cluster) => cluster.spans().map(({ attributes }) => attributes.n);

async function simulate(seed) {
  const random = seeded(seed);
  const pick = (names) => [...names][Math.floor(random() * [...names].length)];
  const cluster = fakeCluster(settings, () => 200 * random() ** 4);
  const wait = (ms) => sleepOn(cluster.clock, ms);
  let traces = 0;
  let isOver = false;

  async function send(batch, part, withinMs) {
    await wait(withinMs * random());
    await cluster.post(
      pick(cluster.serving),
      batch.map((trace) => partOf(trace, part)),
    );
  }

  async function sendTraces() {
    const stragglers = [];
    while (!isOver) {
      const batch = times(1 + Math.floor(random() * 4), () => traces++);
      for (const part of [FAILED, CHILD, ROOT]) await send(batch, part, 100);
      stragglers.push(send(batch, LATE, 4000));
    }
    await Promise.all(stragglers);
  }

  async function change(name) {
    await wait(300 * random());
    await (cluster.serving.has(name) ? cluster.stop(name) : cluster.start(name));
  }

  await cluster.play(async () => {
    for (const name of NAMES.slice(0, 3)) await cluster.start(name);
    const senders = times(6, sendTraces);
    for (let round = 0; round < 5; round++) {
      const staying = pick(cluster.serving);
      await Promise.all(NAMES.filter((name) => name !== staying && random() < 0.5).map(change));
      await wait(1500 * random());
    }
    isOver = true;
    await Promise.all(senders);
    for (const name of [...cluster.serving]) await cluster.stop(name);
  });
  return { sent: times(traces * PARTS, (n) => n), received: numbersAt(cluster) };
}

test.each(times(SEEDS, (index) => index + 1))('seed %i: no span is lost, so no trace is split', async (seed) => {
  const { sent, received } = await simulate(seed);
  const distinct = new Set(received);
  expect(sent.length).toBeGreaterThan(400);
  expect(sent.filter((n) => !distinct.has(n))).toEqual([]);
  // Only a trace that is handed back before its hand-over was answered is there twice.
  expect(received.length - distinct.size).toBeLessThan(sent.length / 50);
});

test('a trace that is handed back and forth unchanged is not taken for a repeat', async () => {
  const cluster = fakeCluster(settings, () => 1);
  await cluster.play(async () => {
    await cluster.start('a');
    await cluster.post(
      'a',
      times(20, (trace) => partOf(trace, FAILED)),
    );
    for (let round = 0; round < 2; round++) {
      await cluster.start('b');
      await sleepOn(cluster.clock, 2000);
      await cluster.stop('b');
    }
    await cluster.stop('a');
  });
  expect(numbersAt(cluster)).toHaveLength(20);
});

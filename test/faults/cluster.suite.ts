// Real nodes and a real Redis under load, with each trace's spans sprayed over all nodes. Each test prints its figures.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { clusterOf, startRedis } from '../support/cluster.js';
import { Ledger } from '../support/load.js';
import { ERRORS_ONLY, everyTrace, oneIn } from '../support/rig.js';

const MINUTES = { timeout: 600_000 };
const RATE = 5000;
const Traces = { SendDelay: '2s', TraceTimeout: '20s', SendTicker: '100ms', BatchTimeout: '100ms' };

/** By default only a trace's first span has the error that keeps it, so a trace decided in two places loses spans. */
async function underLoad(title, disturb, { rules = ERRORS_ONLY, withStorage = false, main = undefined } = {}) {
  const ledger = new Ledger({ errors: true });
  const cluster = await clusterOf(5, {
    rules,
    withRedis: true,
    withStorage,
    config: { Exporters: [(await ledger.backend()).exporter], Traces },
  });
  await cluster.startAll(3, main);
  const load = ledger.offer(cluster.anyUrl, RATE, { maxInFlight: 2000 });
  await sleep(3000);
  await disturb(cluster, ledger);
  await sleep(3000);
  await load.stop();
  return ledger.settle(title, 25_000);
}

function expectWhole({ lost, splitTraces, doubled, doubledBySender, acknowledged }) {
  expect({ lost, splitTraces }).toEqual({ lost: 0, splitTraces: 0 });
  expect(doubled + doubledBySender).toBeLessThan(acknowledged / 1000);
}

test('steady running', MINUTES, async () => {
  expectWhole(await underLoad('steady', () => sleep(5000)));
});

test('3, then 5, then 2 nodes', MINUTES, async () => {
  const resize = async (cluster) => {
    await Promise.all([cluster.start(3), cluster.start(4)]);
    await sleep(4000);
    expect(await Promise.all([0, 1, 3].map((index) => cluster.stop(index)))).toEqual([0, 0, 0]);
  };
  expectWhole(await underLoad('3, 5, 2 nodes', resize));
});

test('a rolling restart', MINUTES, async () => {
  const roll = async (cluster) => {
    for (const index of [0, 1, 2]) {
      await cluster.stop(index);
      await cluster.start(index);
    }
  };
  expectWhole(await underLoad('rolling restart', roll));
});

// BASELINE_MAIN is the dist/cli/main.js of the last release.
const { BASELINE_MAIN } = process.env;
if (!BASELINE_MAIN) console.warn('SKIPPING the rolling upgrade: set BASELINE_MAIN to a build of the last release');

test.skipIf(!BASELINE_MAIN).each([false, true])(
  'a rolling upgrade, and without storage a rollback too (storage: %s)',
  MINUTES,
  async (withStorage) => {
    const roll = async (cluster) => {
      for (const main of withStorage ? [undefined] : [undefined, BASELINE_MAIN]) {
        for (const index of [0, 1, 2]) {
          expect(await cluster.stop(index)).toBe(0);
          await cluster.start(index, { Collection: { WorkerCount: index === 1 && !main ? 2 : 1 } }, main);
          await sleep(3000);
        }
      }
    };
    expectWhole(await underLoad(`rolling upgrade, storage ${withStorage}`, roll, { withStorage, main: BASELINE_MAIN }));
  },
);

const crashFor = (downMs) => async (cluster) => {
  await cluster.stop(1, 'SIGKILL');
  await sleep(downMs);
  await cluster.start(1);
};

test.each([0, 15_000])('kill -9 of a node with storage, and a restart after %i ms', MINUTES, async (downMs) => {
  expect(
    await underLoad(`kill -9, down ${downMs} ms, all kept`, crashFor(downMs), { withStorage: true, rules: oneIn(1) }),
  ).toMatchObject({ lost: 0 });
});

test.each([0, 15_000])('traces that straddle a crash, with a restart after %i ms', MINUTES, async (downMs) => {
  const { splitTraces, acknowledged } = await underLoad(`kill -9, down ${downMs} ms, errors kept`, crashFor(downMs), {
    withStorage: true,
  });
  // Only a node that stays away for longer than the others wait can split a trace, and only one that was arriving.
  expect(splitTraces).toBeLessThanOrEqual(downMs === 0 ? 0 : acknowledged / 1000);
});

test('Redis stopped for 30 s', MINUTES, async () => {
  const outage = async (cluster) => {
    await cluster.redis.stop('SIGKILL');
    await sleep(30_000);
    await startRedis(cluster.redisPort);
    await sleep(3000);
    expect(await cluster.sum('num_peers')).toBe(9);
  };
  expectWhole(await underLoad('Redis down 30 s', outage));
});

test('a peer that hangs for 15 s', MINUTES, async () => {
  const hang = async (cluster) => {
    cluster.serving.delete(1);
    cluster.nodes[1].child.kill('SIGSTOP');
    await sleep(15_000);
    cluster.nodes[1].child.kill('SIGCONT');
    cluster.serving.add(1);
  };
  expect(await underLoad('hung peer, all kept', hang, { rules: oneIn(1) })).toMatchObject({ lost: 0 });
});

test('a goal for the whole cluster holds', MINUTES, async () => {
  const GOAL = 900;
  const ledger = new Ledger();
  const rules = everyTrace({
    EMAThroughputSampler: {
      GoalThroughputPerSec: GOAL,
      UseClusterSize: true,
      AdjustmentInterval: '1s',
      FieldList: ['name'],
    },
  });
  const cluster = await clusterOf(3, {
    rules,
    withRedis: true,
    config: { Exporters: [(await ledger.backend()).exporter], Traces },
  });
  await cluster.startAll();
  const load = ledger.offer(cluster.anyUrl, 20_000, { maxInFlight: 2000 });
  await sleep(10_000);
  const before = ledger.receivedCount;
  await sleep(15_000);
  const perSecond = (ledger.receivedCount - before) / 15;
  await load.stop();
  console.log(`cluster goal ${GOAL} spans/s: kept ${perSecond.toFixed(0)}`);
  expect(Math.abs(perSecond / GOAL - 1)).toBeLessThan(0.1);
});

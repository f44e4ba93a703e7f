// Random traffic, crashes at any write, power losses, outages, full disks and reloads, against what was promised.
import { expect, test, vi } from 'vitest';
import { pooledCopy } from '../../src/base/buffer-pool.js';
import { ANONYMOUS } from '../../src/formats/record.js';
import { FakeDisk } from '../support/fake-disk.js';
import { idOf, logsRequest, request, span, spansOf } from '../support/otlp.js';
import { KEEP_ERRORS, rig, ruleList, seeded, settingsOf, times } from '../support/rig.js';

const SEEDS = Number(process.env.SIMULATION_SEEDS ?? 40);
const EXPORTERS = ['a', 'b'];

/** A verdict that were reached twice would differ, since the rate changes from one start or reload to the next. */
const rulesAt = (rate) => ruleList([KEEP_ERRORS, { Name: 'rest', SampleRate: rate }]);

async function simulate(seed) {
  const random = seeded(seed);
  const upTo = (limit) => Math.floor(random() * limit);
  const isDurable = seed % 2 === 0;
  const fillsDisk = seed % 4 === 1;
  const config = {
    Exporters: EXPORTERS.map((Name) => ({ Name, Type: 'console', MaxBatchSize: 20 })),
    Storage: { Path: '/fake', MaxSize: '1MB', Sync: isDurable ? 'always' : 'interval' },
    Collection: { MaxAlloc: '400KB' },
    Traces: { SendDelay: '300ms', TraceTimeout: '8s' },
  };
  const files = new FakeDisk();
  const down = new Set();
  const acknowledged = new Map();
  const received = Object.fromEntries(EXPORTERS.map((name) => [name, new Map()]));
  const mayDouble = new Set();
  const stats = { crashes: 0, refusals: 0 };
  let node;
  let disk;
  let isShaken = false;

  function start() {
    const mount = files.mount(random);
    disk = mount;
    node = rig({
      config,
      rules: rulesAt(2 + upTo(4)),
      disk: mount,
      answer({ exporter, route, body }) {
        if (mount.isDead) return new Promise(() => {});
        if (down.has(exporter)) return { kind: 'unavailable', detail: '' };
        const spans = spansOf(body, route.format);
        for (const { attributes } of spans)
          received[exporter].set(attributes.n, [
            ...(received[exporter].get(attributes.n) ?? []),
            attributes.SampleRate,
          ]);
        mount.lastSent.push(...spans.map(({ attributes }) => attributes.n));
        return { kind: 'sent' };
      },
    });
    mount.lastSent = [];
  }

  function restart() {
    stats.crashes++;
    for (const n of disk.lastSent) mayDouble.add(n);
    if (isDurable && random() < 0.5) {
      files.losePower(random);
      isShaken = true;
    }
    start();
  }

  async function advance(ms) {
    await node.run(ms);
    if (disk.isDead) return restart();
    disk.lastSent = [];
    const { tally, waiting } = node.engine.holder;
    expect(tally.records.accepted).toBe(waiting.records + tally.records.kept + tally.records.sampledOut);
    for (const { account } of node.pipeline.exporters) expect(Object.values(account.lost).filter(Boolean)).toEqual([]);
  }

  let count = 0;
  async function send(step) {
    const isLog = random() < 0.1;
    const records = times(1 + upTo(12), () => {
      // Mostly recent traces, and now and then a late span of an old one.
      const trace = idOf(`${seed} ${Math.max(0, step * 2 - upTo(random() < 0.1 ? 80 : 6))}`);
      return {
        trace: isLog && random() < 0.5 ? undefined : trace,
        parent: random() < 0.6,
        error: !isLog && trace < '2',
        attributes: { n: count++, pad: 'x'.repeat(upTo(1500)) },
      };
    });
    const bytes = isLog ? logsRequest(records) : request(records.map(span), { resource: { service: upTo(3) } });
    try {
      await node.pipeline.accept({
        format: isLog ? 'logs' : 'traces',
        origin: ANONYMOUS,
        body: pooledCopy(node.pipeline.pool, bytes),
      });
      if (!disk.isDead) for (const record of records) acknowledged.set(record.attributes.n, record);
    } catch (error) {
      expect(error.kind).toBe('unavailable');
      stats.refusals++;
    }
  }

  start();
  for (let step = 0; step < 250; step++) {
    const chance = random();
    if (chance < 0.04 && !fillsDisk) disk.crashAfter(upTo(12));
    else if (chance < 0.04) files.capacity = files.used + upTo(20_000);
    else if (chance < 0.07) down.add(EXPORTERS[upTo(2)]);
    else if (chance < 0.1) down.clear();
    else if (chance < 0.12) files.capacity = Number.POSITIVE_INFINITY;
    else if (chance < 0.14) node.pipeline.configure(settingsOf(config, rulesAt(2 + upTo(4))));
    await send(step);
    await advance(100 * (1 + upTo(2)));
  }
  down.clear();
  for (let step = 0; step < 25; step++) await advance(1000);
  return { acknowledged, received, mayDouble, isShaken, stats, files, node };
}

// With this backoff, a crash comes between a commit and its flush, and a power loss soon after the restart.
const UNFLUSHED_COMMIT = [24, 4];

test.each([...times(SEEDS, (seed) => [seed, seed]), UNFLUSHED_COMMIT])('seed %i, backoff %i', async (seed, jitter) => {
  vi.spyOn(Math, 'random').mockImplementation(seeded(jitter));
  const { acknowledged, received, mayDouble, isShaken, stats, files, node } = await simulate(seed);
  expect(acknowledged.size).toBeGreaterThan(100);
  expect(stats.crashes + stats.refusals).toBeGreaterThan(0);

  const traces = new Map();
  for (const [n, { trace }] of acknowledged) traces.set(trace, [...(traces.get(trace) ?? []), n]);
  for (const [trace, members] of traces) {
    // Every acknowledged span of a trace reaches both exporters at one rate, or none reaches either.
    const outcomes = new Set(
      EXPORTERS.flatMap((exporter) => members.flatMap((n) => received[exporter].get(n) ?? ['dropped'])),
    );
    expect([trace, outcomes.size]).toEqual([trace, 1]);
    const mustBeKept = trace === undefined || members.every((n) => acknowledged.get(n).error);
    if (mustBeKept) expect(outcomes).not.toContain('dropped');
  }

  // A power loss can also take the notes of the last second's deliveries.
  const doubled = EXPORTERS.flatMap((exporter) =>
    [...received[exporter]].filter(([n, copies]) => copies.length > 1 && !mayDouble.has(n)),
  );
  if (!isShaken) expect(doubled).toEqual([]);

  expect([
    node.engine.holder.waiting.traces,
    node.pipeline.pool.usedBytes,
    ...node.pipeline.exporters.map(({ account }) => account.queued),
  ]).toEqual([0, 0, 0, 0]);
  expect([...files.files.keys()].filter((path) => !path.startsWith('verdicts'))).toEqual([]);
});

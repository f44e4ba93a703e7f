// The real process under load. Each test prints its figures.
import { execFileSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { onCleanUp, scratchFolder } from '../support/cleanup.js';
import { Ledger } from '../support/load.js';
import { freePort, startTailrace } from '../support/process.js';
import { ERRORS_ONLY, seeded } from '../support/rig.js';
import { memoryMiB } from '../support/usage.js';

const MINUTES = { timeout: 600_000 };
const Traces = {
  SendDelay: '1s',
  TraceTimeout: '10s',
  SendTicker: '100ms',
  BatchTimeout: '100ms',
  MaxExpiredTraces: 100_000,
};

test('50 kill -9s lose nothing and split nothing', MINUTES, async () => {
  // Only a trace's first span has the error, so a trace that lost it would be dropped.
  const ledger = new Ledger({ errors: true });
  const address = `127.0.0.1:${await freePort()}`;
  const config = {
    Exporters: [(await ledger.backend()).exporter],
    Storage: { Path: scratchFolder() },
    Traces,
    Network: { ListenAddr: address },
  };
  const random = seeded(1);
  let node = await startTailrace({ config, rules: ERRORS_ONLY });
  const load = ledger.offer(() => `http://${address}`, 10_000);
  for (let kills = 0; kills < 50; kills++) {
    await sleep(200 + random() * 2000);
    await node.stop('SIGKILL');
    node = await startTailrace({ config, rules: ERRORS_ONLY });
  }
  await load.stop();
  expect(await ledger.settle('50 kill -9s')).toMatchObject({ lost: 0, splitTraces: 0 });
});

test(
  'a 60 s outage leaves a backlog of over ten times the memory limit on disk, and loses nothing',
  MINUTES,
  async () => {
    const ledger = new Ledger({ spansPerRequest: 500 });
    const backend = await ledger.backend();
    const node = await startTailrace({
      config: {
        Exporters: [backend.exporter],
        Storage: { Path: scratchFolder() },
        Traces,
        Collection: { MaxAlloc: '64MiB' },
      },
    });
    backend.isDown = true;
    await ledger.offer(() => node.url, 30_000, { maxSeconds: 60 }).done;
    const backlogMiB = (await node.metrics())('tailrace_exporter_queue_bytes') / 2 ** 20;
    backend.isDown = false;
    const summary = await ledger.settle(`60 s outage, backlog ${backlogMiB.toFixed(0)} MiB, limit 64 MiB`);
    console.log(`  peak memory ${memoryMiB(node.child.pid).toFixed(0)} MiB`);
    expect(summary).toMatchObject({ lost: 0, doubled: 0 });
    expect(backlogMiB).toBeGreaterThan(640);
    await expect.poll(async () => (await node.metrics())('tailrace_storage_bytes')).toBeLessThan(64 * 2 ** 20);
  },
);

test('a full disk leads to refusals, loses nothing, and needs no restart', MINUTES, async () => {
  const folder = scratchFolder();
  try {
    execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=48m', 'tmpfs', folder]);
  } catch (cause) {
    throw new Error('this test mounts a small file system, so it needs root', { cause });
  }
  onCleanUp(() => execFileSync('umount', ['--lazy', folder]));
  const ledger = new Ledger();
  const backend = await ledger.backend();
  const node = await startTailrace({
    config: { Exporters: [backend.exporter], Storage: { Path: join(folder, 'data') }, Traces },
  });
  const load = ledger.offer(() => node.url, 20_000);
  const recovers = async () => {
    const before = ledger.acknowledgedCount;
    await expect.poll(() => ledger.acknowledgedCount).toBeGreaterThan(before + 50_000);
  };

  // First our own backlog fills it, then someone else does.
  backend.isDown = true;
  await expect.poll(() => ledger.refusals).toBeGreaterThan(500);
  backend.isDown = false;
  await recovers();
  const refusals = ledger.refusals;
  expect(() => writeFileSync(join(folder, 'hog'), Buffer.alloc(48 * 2 ** 20))).toThrow(/ENOSPC/);
  await expect.poll(() => ledger.refusals).toBeGreaterThan(refusals);
  rmSync(join(folder, 'hog'));
  await recovers();
  await load.stop();
  expect(await ledger.settle('full disk')).toMatchObject({ lost: 0, doubled: 0 });
  expect((await node.metrics())('tailrace_storage_errors_total')).toBeGreaterThan(0);
});

test.each(['memory', 'storage'])('offered three times what it can take for 2 minutes, on %s', MINUTES, async (kind) => {
  const LIMIT_MIB = 256;
  const ledger = new Ledger({ spansPerRequest: 500, parts: 1 });
  // A file exporter for all spans is slow enough that one sender can offer three times as much.
  const Exporters = [(await ledger.backend()).exporter, { Type: 'file', Path: '/dev/null' }];
  const Storage = kind === 'storage' ? { Path: scratchFolder(), MaxSize: '512MiB' } : {};
  const node = await startTailrace({
    config: { Exporters, Storage, Traces, Collection: { MaxAlloc: `${LIMIT_MIB}MiB` } },
  });
  const idleMiB = memoryMiB(node.child.pid);
  const delivered = async () => (await node.metrics())('tailrace_spans_exported_total', '"file"');

  await ledger.offer(() => node.url, 100_000, { maxSeconds: 3, attempts: 1 }).done;
  const [before, since] = [await delivered(), performance.now()];
  await sleep(2000);
  const capacity = ((await delivered()) - before) / ((performance.now() - since) / 1000);

  const requestsBefore = ledger.requests;
  const load = ledger.offer(() => node.url, 3 * capacity, { maxSeconds: 120, attempts: 1, maxInFlight: 256 });
  let slowestMs = 0;
  for (const end = Date.now() + 120_000; Date.now() < end; await sleep(100)) {
    const askedAt = performance.now();
    expect((await (await fetch(`${node.url}/alive`)).json()).alive).toBe('yes');
    slowestMs = Math.max(slowestMs, performance.now() - askedAt);
  }
  await load.done;
  const offered = ((ledger.requests - requestsBefore) * 500) / 120;
  const peakMiB = memoryMiB(node.child.pid);
  const figures = Object.entries({ capacity, offered, idleMiB, peakMiB, slowestAliveMs: slowestMs }).map(
    ([name, value]) => `${name} ${value.toFixed(0)}`,
  );
  expect(await ledger.settle(`overload on ${kind}, limit ${LIMIT_MIB} MiB, ${figures.join(', ')}`)).toMatchObject({
    lost: 0,
  });
  expect(offered).toBeGreaterThan(2.9 * capacity);
  expect(ledger.refusals).toBeGreaterThan(0);
  expect(peakMiB).toBeLessThan(1.25 * LIMIT_MIB + idleMiB);
  expect(slowestMs).toBeLessThan(1000);
});

import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { httpBackend } from '../support/backends.js';
import { scratchFolder } from '../support/cleanup.js';
import { clusterOf } from '../support/cluster.js';
import { request, span, traceId } from '../support/otlp.js';
import { freePort, startTailrace } from '../support/process.js';
import { ERRORS_ONLY, times } from '../support/rig.js';

const Traces = { SendDelay: '200ms', TraceTimeout: '2m' };
const batch = (count, options) => request(times(count, (trace) => span({ trace, ...options })));
const FAILED_CHILD = { parent: true, error: true };
const workersOf = ({ child: { pid } }) =>
  readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim().split(' ').map(Number);

test.skipIf(process.platform !== 'linux')(
  'workers share traces and limits, are summed, are restarted, and can change in number',
  async () => {
    const backend = await httpBackend();
    const Path = scratchFolder();
    const Network = { ListenAddr: `127.0.0.1:${await freePort()}` };
    const startWith = (WorkerCount) =>
      startTailrace({
        rules: ERRORS_ONLY,
        config: {
          Exporters: [backend.exporter],
          Network,
          Storage: { Path },
          Traces,
          Collection: { WorkerCount, MaxAlloc: '300MB' },
        },
      });

    const three = await startWith(3);
    const waiting = async (node) => (await node.metrics().catch(() => () => 0))('tailrace_spans_waiting');
    expect((await three.post(batch(90, FAILED_CHILD))).status).toBe(200);
    expect([await waiting(three), (await three.metrics())('memory_limit')]).toEqual([90, 300e6]);
    for (const trace of [1, 2, 3, 4])
      expect(await (await three.query(`/trace/${traceId(trace)}`)).json()).toMatchObject({ state: 'buffered' });

    const before = workersOf(three);
    process.kill(before[1], 'SIGKILL');
    await expect.poll(() => three.stdout).toContain('a worker died');
    await expect.poll(() => waiting(three)).toBe(90);
    await three.stop('SIGKILL');

    const two = await startWith(2);
    expect((await two.post(batch(90))).status).toBe(200);
    await expect.poll(() => backend.spans().length).toBe(180);
    await expect.poll(() => readdirSync(Path).filter((name) => name.startsWith('worker'))).toEqual(['worker-1']);
    expect(await two.stop()).toBe(0);
    expect(backend.spans()).toHaveLength(180);
  },
);

test('a node with workers hands over as one', async () => {
  const backend = await httpBackend();
  const cluster = await clusterOf(2, {
    rules: ERRORS_ONLY,
    config: { Exporters: [backend.exporter], Traces, Collection: { WorkerCount: 2 } },
  });
  const [a, b] = await cluster.startAll();
  await a.post(batch(100, FAILED_CHILD));
  expect([await cluster.stop(0), backend.spans().length]).toEqual([0, 0]);
  await b.post(batch(100));
  await expect.poll(() => backend.spans().length).toBe(200);
});

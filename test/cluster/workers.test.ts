import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { Client } from 'undici';
import { expect, test } from 'vitest';
import { cpuQuotaIn, workerCountOf } from '../../src/server/worker-count.js';
import { grpcClient, httpBackend } from '../support/backends.js';
import { scratchFolder } from '../support/cleanup.js';
import { clusterOf } from '../support/cluster.js';
import { request, span, traceId } from '../support/otlp.js';
import { freePort, startTailrace, writeFile } from '../support/process.js';
import { ERRORS_ONLY, oneIn, settingsOf, times } from '../support/rig.js';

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
      await expect
        .poll(async () => (await three.query(`/trace/${traceId(trace)}`)).json())
        .toMatchObject({ state: 'buffered' });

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

test.each([
  [{}, { cpuQuota: 4.5 }, 4],
  [{}, { cpuQuota: 0.5 }, 1],
  [{}, { cpuQuota: undefined }, 1],
  [{}, { cpuQuota: 64 }, 8],
  [{}, { cpuQuota: 4, memoryBytes: 2 ** 28 }, 1],
  [{}, { cpuQuota: 4, hasTemporaryFolder: false }, 1],
  [{ AvailableMemory: '1GiB' }, { cpuQuota: 4 }, 2],
  [{ WorkerCount: 3 }, { cpuQuota: 1 }, 3],
])('with %j on %j there are %i workers', (Collection, machine, count) => {
  const { config } = settingsOf({ Collection }, oneIn(1));
  expect(workerCountOf(config, { memoryBytes: 2 ** 34, hasTemporaryFolder: true, ...machine })).toBe(count);
});

test.each([
  [{ 'cpu.max': '250000 100000\n' }, 2.5],
  [{ 'cpu.max': 'max 100000\n' }, undefined],
  [{ 'cpu/cpu.cfs_quota_us': '200000\n', 'cpu/cpu.cfs_period_us': '100000\n' }, 2],
  [{ 'cpu/cpu.cfs_quota_us': '-1\n', 'cpu/cpu.cfs_period_us': '100000\n' }, undefined],
  [{}, undefined],
])('the control group %j has a quota of %s', (files, cores) => {
  const folder = scratchFolder();
  mkdirSync(`${folder}/cpu`);
  for (const [name, text] of Object.entries(files)) writeFile(folder, name, text);
  expect(cpuQuotaIn(folder)).toBe(cores);
});

test.each(['http', 'grpc'])(
  'one busy %s connection comes to every worker in turn, and no request fails',
  async (protocol) => {
    const backend = await httpBackend();
    const Path = scratchFolder();
    const node = await startTailrace({
      config: { Exporters: [backend.exporter], Traces, Storage: { Path }, Collection: { WorkerCount: 2 } },
    });
    const [http, grpc] = [new Client(node.url), grpcClient(node.grpc)];
    const headers = { 'content-type': 'application/x-protobuf' };
    for (let trace = 0; trace < 600; trace++) {
      const body = request([span({ trace, parent: true, name: 'marked' })]);
      if (protocol === 'grpc') expect((await grpc.call(body)).error).toBeNull();
      else expect((await http.request({ method: 'POST', path: '/v1/traces', headers, body })).statusCode).toBe(200);
    }
    await http.close();
    const journalled = (folder) =>
      readdirSync(folder, { recursive: true })
        .filter((file) => file.endsWith('.seg') && !file.startsWith('worker'))
        .reduce((count, file) => count + readFileSync(`${folder}/${file}`, 'latin1').split('marked').length - 1, 0);
    expect([journalled(Path), journalled(`${Path}/worker-1`)].sort()).toEqual([250, 350]);
  },
);

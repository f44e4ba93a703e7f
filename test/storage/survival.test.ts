// The real binary, on what earlier runs have left.
import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { RELEASED_JOURNAL, releasedConfig } from '../fixtures/released-e1c63c8.js';
import { httpBackend } from '../support/backends.js';
import { scratchFolder } from '../support/cleanup.js';
import { CLASSIC_KEY, honeycombBackend } from '../support/honeycomb.js';
import { request, span } from '../support/otlp.js';
import { cli, startTailrace, writeFile } from '../support/process.js';
import { ERRORS_ONLY, everyTrace, times } from '../support/rig.js';

const countBy = (names) =>
  names.reduce((counts, name) => Object.assign(counts, { [name]: (counts[name] ?? 0) + 1 }), {});

test.each([2, 1])('the journal of the released main opens whole, with %i workers', async (workers) => {
  const [otlp, honeycomb, folder] = [await httpBackend(), await honeycombBackend(), scratchFolder()];
  cpSync(RELEASED_JOURNAL, join(folder, 'data'), { recursive: true });
  const node = await startTailrace({
    config: releasedConfig(otlp.url, honeycomb.url, workers),
    rules: ERRORS_ONLY,
    folder,
  });
  const spans = ['kept', 'dropped', 'waiting'].flatMap((kind) =>
    times(30, (index) => span({ trace: `${kind} ${index}`, name: `more ${kind}`, error: kind !== 'kept' })),
  );
  await node.post(request(spans), { tenant: 'a', 'x-honeycomb-team': CLASSIC_KEY, 'x-honeycomb-dataset': 'shop' });
  await expect.poll(() => otlp.spans().length + honeycomb.events().length).toBe(240);
  expect(await node.stop()).toBe(0);
  const expected = { backlog: 30, waiting: 30, 'more kept': 30, 'more waiting': 30 };
  expect(countBy(otlp.spans().map(({ name, headers }) => headers.tenant === 'a' && name))).toEqual(expected);
  expect(countBy(honeycomb.events().map(({ data, key }) => key === CLASSIC_KEY && data.name))).toEqual(expected);
});

test("lowering WorkerCount keeps a renamed exporter's spool, which is delivered once the name is back", async () => {
  const [backend, folder] = [await httpBackend(), scratchFolder()];
  const start = (Name, Endpoint, WorkerCount) =>
    startTailrace({
      folder,
      config: {
        Exporters: [{ Name, Type: 'otlp-http', Endpoint }],
        Storage: { Path: 'data' },
        Collection: { WorkerCount, ShutdownDelay: '1s' },
      },
    });
  cpSync(RELEASED_JOURNAL, join(folder, 'data'), { recursive: true });
  const renamed = await start('new', (await httpBackend()).url, 1);
  await expect.poll(() => renamed.stdout).toMatch(/former worker's folder is kept/);
  expect((await renamed.metrics())('tailrace_storage_stranded_bytes')).toBeGreaterThan(0);
  await renamed.stop();

  await start('otlp', backend.url, 1);
  await expect.poll(() => backend.spans().filter(({ name }) => name === 'backlog').length).toBe(30);
});

test('a trace that kills the process again and again is set aside, and the node serves', async () => {
  const [backend, folder] = [await httpBackend(), scratchFolder()];
  writeFile(
    folder,
    'fatal.mjs',
    "export default () => ({ rate: ({ root }) => (root.name === 'fatal' ? process.kill(process.pid, 'SIGKILL') : { oneIn: 1 }) });",
  );
  const start = () =>
    startTailrace({
      folder,
      config: { Exporters: [backend.exporter], Storage: { Path: 'data' }, Traces: { SendDelay: '1s' } },
      rules: everyTrace({ PluginSampler: { Module: 'fatal.mjs' } }),
    });
  let node = await start();
  await node.post(request(['before', 'fatal', 'after'].map((name) => span({ trace: name, name }))));
  for (let crashes = 0; crashes < 3; crashes++) {
    await node.exited;
    node = await start();
  }
  await expect.poll(() => backend.spans().map(({ name }) => name)).toEqual(['before', 'after']);
  const metric = await node.metrics();
  expect(['lost', 'set_aside', 'accepted'].map((name) => metric(`tailrace_spans_${name}_total`))).toEqual([1, 1, 3]);
  expect([await node.stop(), existsSync(join(folder, 'data/in-hand'))]).toEqual([0, false]);

  const replayed = await cli(['replay', '--endpoint', backend.url, join(folder, 'data/set-aside/@journal.jsonl')]);
  expect([replayed.code, backend.spans().at(-1).name]).toEqual([0, 'fatal']);
});

// npm run bench:scaling. Whether a request of ten times the size costs more than ten times the CPU or memory.
import { setTimeout as sleep } from 'node:timers/promises';
import { httpBackend } from '../test/support/backends.js';
import { cleanUp } from '../test/support/cleanup.js';
import { EXTREMES } from '../test/support/extremes.js';
import { CLASSIC_KEY } from '../test/support/honeycomb.js';
import { startTailrace, until } from '../test/support/process.js';
import { cpuMicros, memoryMiB } from '../test/support/usage.js';

const USUAL_SIZE = 20;
const REPEATS = 5;
const HEADERS = { 'x-honeycomb-team': CLASSIC_KEY, 'x-honeycomb-dataset': 'd' };

/** CPU for one request, and the growth of peak memory, each at both sizes. */
async function measure(make) {
  const { url } = await httpBackend(undefined, { keep: false });
  const Exporters = ['otlp-http', 'honeycomb'].map((Type) => ({ Type, Endpoint: url }));
  const node = await startTailrace({
    config: { Exporters, Traces: { TraceTimeout: '50ms', SendDelay: '50ms', SendTicker: '50ms' } },
  });
  const { pid } = node.child;
  const idleMiB = memoryMiB(pid);
  const costs = [];
  for (const size of [USUAL_SIZE, 10 * USUAL_SIZE]) {
    const requests = Array.from({ length: REPEATS }, () => make(size));
    const before = cpuMicros(pid);
    for (const { body, type, path } of requests) {
      const { status } = await node.post(body, { ...HEADERS, 'content-type': type }, path);
      if (status !== 200) throw new Error(`answered ${status} at size ${size}`);
      await sleep(120);
    }
    await until('delivery', async () => (await node.metrics())('tailrace_spans_queued') === 0);
    costs.push({ ms: (cpuMicros(pid) - before) / 1000 / REPEATS, mib: memoryMiB(pid) - idleMiB });
  }
  await cleanUp();
  return costs;
}

console.log('| Request | CPU ms | At ten times | Ratio | Peak growth MiB | At ten times | Ratio |');
console.log(`|${' --- |'.repeat(7)}`);
for (const [name, make] of Object.entries(EXTREMES)) {
  const [usual, tenfold] = await measure(make);
  const ratios = [tenfold.ms / usual.ms, tenfold.mib / usual.mib];
  const cells = [usual.ms, tenfold.ms, ratios[0], usual.mib, tenfold.mib, ratios[1]];
  console.log(`| ${name} | ${cells.map((value) => value.toFixed(1)).join(' | ')} |`);
  if (ratios.some((ratio) => ratio > 10)) process.exitCode = 1;
}

import { once } from 'node:events';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { MAX_UNNAMED_TARGETS } from '../../src/samplers/ruleset.js';
import { hashId } from '../../src/tables/id-index.js';
import { onCleanUp } from '../support/cleanup.js';
import { encode, keyValues, request, span } from '../support/otlp.js';
import { startTailrace } from '../support/process.js';
import { ERRORS_ONLY, rig, times } from '../support/rig.js';
import { memoryMiB } from '../support/usage.js';

const CONSOLE = { Exporters: [{ Type: 'console' }] };

async function stalledUpload(node, declared, sent) {
  const [host, port] = node.http.split(':');
  const socket = connect(Number(port), host).on('error', () => {});
  onCleanUp(() => socket.destroy());
  await once(socket, 'connect');
  socket.write(
    `POST /v1/traces HTTP/1.1\r\nhost: x\r\ncontent-type: application/x-protobuf\r\ncontent-length: ${declared}\r\n\r\n`,
  );
  socket.write(Buffer.alloc(sent));
  return socket;
}

test('slow senders are cut off, and cannot take more than their share of memory meanwhile', async () => {
  const node = await startTailrace({
    config: { ...CONSOLE, Network: { RequestTimeout: '2s' }, Collection: { MaxAlloc: '16MiB' } },
  });
  const sockets = await Promise.all(times(12, () => stalledUpload(node, 1e6, 900_000)));
  await expect
    .poll(async () => (await node.metrics())('tailrace_requests_refused_total', 'unavailable'))
    .toBeGreaterThan(5);
  expect((await node.metrics())('memory_heap_allocation')).toBeLessThan(4.5 * 2 ** 20);
  const answers = await Promise.all(sockets.map((socket) => text(socket)));
  expect(new Set(answers.map((answer) => answer.slice(9, 12)))).toEqual(new Set(['408', '503']));
  await expect.poll(async () => (await node.metrics())('memory_heap_allocation')).toBeLessThan(100_000);
  expect((await node.post(request([span()]))).status).toBe(200);
});

test.skipIf(process.platform !== 'linux')('a body that inflates to 1 GiB is refused without taking that', async () => {
  const node = await startTailrace({ config: CONSOLE });
  const member = gzipSync(Buffer.alloc(16 * 2 ** 20));
  const before = memoryMiB(node.child.pid);
  expect((await node.post(Buffer.concat(times(64, () => member)), { 'content-encoding': 'gzip' })).status).toBe(413);
  expect(memoryMiB(node.child.pid) - before).toBeLessThan(200);
});

test('targets, and with them metric labels, are bounded', async () => {
  const { send, run, engine } = rig({ config: { General: { TargetField: 'tenant' } }, rules: ERRORS_ONLY });
  send(times(3000, (trace) => span({ trace, attributes: { tenant: trace === 0 ? 'x'.repeat(300) : `t${trace}` } })));
  await run(3000);
  expect([engine.judge.rules.targets.size, engine.judge.tally.traces.dropped]).toEqual([1 + MAX_UNNAMED_TARGETS, 3000]);
});

test('a trace over MaxTraceSize is decided at once, and its later spans follow', async () => {
  const { send, run, spans } = rig({ config: { Traces: { MaxTraceSize: '10KB' } } });
  for (const round of [1, 2]) {
    send([span({ parent: true, attributes: { pad: 'x'.repeat(round === 1 ? 11_000 : 1) } })]);
    await run(300);
  }
  expect(spans()).toHaveLength(2);
});

test('a huge resource, or a flood of distinct ones, is refused', () => {
  const { accept } = rig();
  expect(() => accept(request([span()], { resource: { pad: 'x'.repeat(2 ** 20) } }))).toThrow(
    /over the limit of 1 MiB/,
  );
  const flood = encode({ resourceSpans: times(90_000, (n) => ({ resource: { attributes: keyValues({ n }) } })) });
  expect(() => accept(flood)).toThrow(/too many distinct resources/);
});

test.each([0, 1, 2, 3])('ids that differ only in word %i, and only in its high bits, spread over the table', (word) => {
  const loads = new Int32Array(4096);
  for (let n = 0; n < 40_960; n++) loads[hashId(Int32Array.of(7, 7, 7, 7).with(word, n << 16), 0) & 4095]++;
  expect(Math.max(...loads)).toBeLessThan(40);
});

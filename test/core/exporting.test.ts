import { expect, test } from 'vitest';
import { request, span } from '../support/otlp.js';
import { rig, times, total } from '../support/rig.js';

const exporter = (settings) => ({ Exporters: [{ Type: 'console', ...settings }] });
const roots = (count, attributes = {}, from = 0) => times(count, (trace) => span({ trace: from + trace, attributes }));

test('batches are split by count', async () => {
  const { send, run, delivered } = rig();
  send(roots(1200));
  await run(3000);
  expect(delivered.map(({ entries }) => entries)).toEqual([500, 500, 200]);
});

test('batches are split by bytes, under 4 MiB', async () => {
  const { send, run, delivered, spans } = rig();
  send(roots(100, { pad: 'x'.repeat(100_000) }));
  await run(3000);
  expect(spans()).toHaveLength(100);
  expect(Math.max(...delivered.map(({ body }) => body.length))).toBeLessThan(4 * 2 ** 20);
});

test('what trickles in is joined for BatchTimeout', async () => {
  const { send, run, delivered } = rig({ config: { Traces: { BatchTimeout: '1s' } } });
  for (let trace = 0; trace < 5; trace++) {
    send(roots(1, {}, trace));
    await run(100);
  }
  await run(3000);
  expect(delivered.map(({ entries }) => entries)).toEqual([5]);
});

test('each span keeps its resource, scope and tenant', async () => {
  const { accept, run, delivered, spans } = rig();
  for (const tenant of ['a', 'b']) {
    for (const service of ['cart', 'pay']) {
      accept(
        request([span({ name: `${tenant} ${service}` })], { resource: { service }, scope: { name: service } }),
        'traces',
        { headers: { tenant } },
      );
    }
  }
  await run(3000);
  expect(delivered.map(({ route, entries }) => [route.headers.tenant, entries])).toEqual([
    ['a', 2],
    ['b', 2],
  ]);
  expect(
    spans().map(({ name, resource, scope }) => [
      name,
      resource.resource.attributes[0].value.stringValue,
      scope.scope.name,
    ]),
  ).toEqual([
    ['a cart', 'cart', 'cart'],
    ['a pay', 'pay', 'pay'],
    ['b cart', 'cart', 'cart'],
    ['b pay', 'pay', 'pay'],
  ]);
});

test('retries back off, and obey the delay that the backend asks for', async () => {
  const attempts = [];
  const answer = ({ at }) =>
    attempts.push(at) > 7
      ? { kind: 'sent' }
      : { kind: 'unavailable', detail: '', afterMs: attempts.length === 1 ? 8000 : undefined };
  const { send, run, spans } = rig({ answer });
  send(roots(1));
  await run(30_000, 20);
  const gaps = attempts.slice(1).map((at, index) => at - attempts[index]);
  expect(spans()).toHaveLength(1);
  expect(gaps[0]).toBeGreaterThanOrEqual(8000);
  expect(gaps[6]).toBeGreaterThan(8 * gaps[1]);
});

test('a batch that is too large is split until it fits, and a span that never fits is counted', async () => {
  const answer = ({ body }) => (body.length > 5000 ? { kind: 'too-large', detail: '' } : { kind: 'sent' });
  const { send, run, spans, pipeline } = rig({ answer });
  send([...roots(100), ...roots(1, { pad: 'x'.repeat(6000) }, 100)]);
  await run(12_000);
  expect(new Set(spans().map(({ id }) => id)).size).toBe(100);
  expect(pipeline.exporters[0].account).toMatchObject({ exported: 100, lost: { too_large: 1 }, queued: 0 });
  expect(pipeline.pool.usedBytes).toBe(0);
});

test('under OnRefusal: drop, a batch that is refused for good, in whole or in part, is counted and blocks nothing', async () => {
  const answers = [
    { kind: 'refused', detail: '', isPermanent: true },
    { kind: 'sent', rejected: 3 },
  ];
  const { send, run, pipeline } = rig({
    config: exporter({ MaxBatchSize: 10, OnRefusal: 'drop' }),
    answer: () => answers.shift() ?? { kind: 'sent' },
  });
  send(roots(30));
  await run(3000);
  expect(pipeline.exporters[0].account).toMatchObject({ exported: 17, lost: { rejected: 13 }, queued: 0, retries: 0 });
});

test('a tenant that the backend throttles holds up no other', async () => {
  const { accept, run, delivered } = rig({
    answer: ({ route }) => (route.headers.tenant === 'noisy' ? { kind: 'unavailable', detail: '' } : { kind: 'sent' }),
  });
  for (const [trace, tenant] of ['noisy', 'quiet'].entries())
    accept(request([span({ trace })]), 'traces', { headers: { tenant } });
  await run(3000);
  expect(delivered.map(({ route }) => route.headers.tenant)).toEqual(['quiet']);
});

function outage(OnFull) {
  const state = { isDown: true };
  const Exporters = [
    { Name: 'healthy', Type: 'console' },
    { Name: 'dead', Type: 'console', QueueSize: '100KB', OnFull },
  ];
  const answer = (batch) =>
    batch.exporter === 'dead' && state.isDown ? { kind: 'unavailable', detail: '' } : { kind: 'sent' };
  return Object.assign(state, rig({ config: { Exporters, Traces: { SendDelay: '100ms' } }, answer }));
}

test('a dead exporter stalls no other until its room is gone, then pushes back and loses nothing', async () => {
  const node = outage('block');
  let accepted = 0;
  const flood = async () => {
    for (; accepted < 100; accepted++) {
      node.send(roots(1, { pad: 'x'.repeat(10_000) }, accepted));
      await node.run(300);
    }
  };
  await expect(flood()).rejects.toMatchObject({ kind: 'unavailable' });
  expect(node.spans('healthy')).toHaveLength(accepted);
  expect(accepted).toBeGreaterThan(8);
  node.isDown = false;
  await node.run(6000);
  expect(node.spans('dead')).toHaveLength(accepted);
  expect(node.send(roots(1)).offered).toBe(1);
});

test('drop-oldest counts what it drops, and keeps the newest', async () => {
  const node = outage('drop-oldest');
  for (let trace = 0; trace < 30; trace++) {
    node.send(roots(1, { pad: 'x'.repeat(10_000), trace }, trace));
    await node.run(300);
  }
  node.isDown = false;
  await node.run(6000);
  const { account } = node.pipeline.exporters[1];
  expect(account.lost.queue_full).toBeGreaterThan(15);
  expect(total([node.spans('dead').length, account.lost.queue_full])).toBe(30);
  const kept = node.spans('dead').map(({ attributes }) => attributes.trace);
  expect(kept.sort((a, b) => a - b)).toEqual(times(kept.length, (index) => 30 - kept.length + index));
});

test('a shutdown that runs out of time counts what it leaves', async () => {
  const { send, run, pipeline } = rig({ answer: () => ({ kind: 'unavailable', detail: '' }) });
  send(roots(7));
  const drained = pipeline.drain(2000);
  await run(2100);
  expect(await drained).toBe(7);
  expect(pipeline.exporters[0].account.lost.shutdown).toBe(7);
});

test('a transport that throws has made a failed attempt, and nothing is lost', async () => {
  const { send, run, spans, pipeline } = rig();
  const [exporter] = pipeline.exporters;
  const sound = exporter.transport;
  exporter.transport = {
    ...sound,
    send() {
      throw new Error('broken');
    },
  };
  send([span()]);
  await run(3000);
  expect([exporter.account.retries > 0, exporter.account.queued]).toEqual([true, 1]);
  exporter.transport = sound;
  await run(6000);
  expect(spans()).toHaveLength(1);
});

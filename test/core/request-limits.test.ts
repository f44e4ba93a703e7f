import { expect, test } from 'vitest';
import { Scanner } from '../../src/formats/scanner.js';
import { EXTREMES } from '../support/extremes.js';
import { pack } from '../support/honeycomb.js';
import { logsRequest, request, span } from '../support/otlp.js';
import { rig, times } from '../support/rig.js';

const nodeFor = (Type, MaxAlloc = '256MiB') => rig({ config: { Exporters: [{ Type }], Collection: { MaxAlloc } } });
const formatOf = ({ path }) => (path.startsWith('/v1/') ? path.slice(4) : 'events');

test.each([
  ['empty logs', 1001, 'console', /more than 500,000 spans, events and log records/],
  ['empty spans', 1001, 'console', /more than 500,000/],
  ['empty span events', 2001, 'console', /record 1 has more than 100,000 keys and values/],
  ['an event of empty maps', 501, 'console', /more than 100,000 keys and values/],
  ['a large resource', 100, 'honeycomb', /one trace of the request would grow by about \d+ bytes/],
  ['events of a long name', 1000, 'honeycomb', /would grow/],
])('%s at %i, to %s, is refused and leaves nothing behind', (name, size, type, message) => {
  const node = nodeFor(type);
  const extreme = EXTREMES[name](size);
  expect(() => node.accept(extreme.body, formatOf(extreme))).toThrow(message);
  expect([node.pipeline.pool.usedBytes, node.engine.holder.waiting.traces]).toEqual([0, 0]);
});

test('a request ten times the largest real one is taken, also for Honeycomb', () => {
  const resource = Object.fromEntries(times(30, (index) => [`attribute.${index}`, 'v'.repeat(30)]));
  const body = request(
    times(80_000, (index) => span({ trace: index >> 4 })),
    { resource },
  );
  expect(nodeFor('honeycomb').accept(body).offered).toBe(80_000);
});

test('a trace whose output grows too large is decided at once, and senders wait for that', async () => {
  const node = nodeFor('honeycomb', '16MiB');
  const send = () =>
    node.send(
      times(30, () => span({ parent: true })),
      { resource: { pad: 'x'.repeat(100_000) } },
    );
  send();
  send();
  expect(send).toThrow(/retry shortly/);
  await node.run(300);
  expect([node.engine.judge.tally.keptBySendReason.span_limit, send().offered]).toEqual([1, 30]);
});

test('a very large trace leaves in pieces, all of it under one verdict', async () => {
  const node = rig();
  node.accept(logsRequest(times(120_000, () => ({ trace: 'a' }))), 'logs');
  await node.run(1000);
  expect([node.engine.judge.tally.traces.kept, node.pipeline.exporters[0].account.exported]).toEqual([1, 120_000]);
});

test('an event at the nesting limit is still within it as OTLP', async () => {
  const node = rig();
  const nested = (depth) => (depth === 0 ? 'leaf' : { inner: nested(depth - 1) });
  node.accept(pack([{ data: { 'trace.trace_id': 'a', deep: nested(62) } }]), 'events');
  await node.run(3000);
  expect(new Scanner().scan('traces', node.delivered[0].body).count).toBe(1);
  const unwrapped = (value) =>
    value === 'leaf' ? 0 : typeof value === 'string' ? unwrapped(JSON.parse(value)) : 1 + unwrapped(value.inner);
  expect(unwrapped(node.spans()[0].attributes.deep)).toBe(62);
});

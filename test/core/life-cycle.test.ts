import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { hashId } from '../../src/tables/id-index.js';
import { RecentIds } from '../../src/tables/recent-ids.js';
import { request, span, traceId } from '../support/otlp.js';
import { ERRORS_ONLY, KEEP_ERRORS, oneIn, rig, ruleList, times } from '../support/rig.js';

const REASONS = { RefineryTelemetry: { AddRuleReasonToTrace: true } };
const sendReasons = (spans) => [...new Set(spans.map(({ attributes }) => attributes['meta.refinery.send_reason']))];

test.each([
  { name: 'a root waits for SendDelay', rootAt: 0, dueAt: 2000, reason: 'got_root' },
  { name: 'a later root pulls the deadline in', rootAt: 10_000, dueAt: 12_000, reason: 'got_root' },
  { name: 'a root never pushes it out', rootAt: 59_000, dueAt: 60_000, reason: 'got_root' },
  { name: 'without a root it is TraceTimeout', rootAt: undefined, dueAt: 60_000, reason: 'expired' },
])('$name', async ({ rootAt, dueAt, reason }) => {
  const { send, run, engine, spans } = rig({ config: REASONS });
  send([span({ parent: true })]);
  await run(rootAt ?? 0);
  if (rootAt !== undefined) send([span()]);
  await run(dueAt - (rootAt ?? 0) - 100);
  expect(engine.holder.waiting.traces).toBe(1);
  await run(100);
  expect(engine.holder.waiting.traces).toBe(0);
  await run(200);
  expect(sendReasons(spans())).toEqual([`trace_send_${reason}`]);
});

test.each(['', '0000000000000000'])('a parent id of "%s" makes a root', async (parent) => {
  const { send, run, spans } = rig();
  send([span({ parent })]);
  await run(2200);
  expect(spans()[0].attributes['meta.span_count']).toBe(1);
});

test('SpanLimit counts span events and links, and acts when it is exceeded', async () => {
  const { send, run, spans } = rig({ config: { ...REASONS, Traces: { SpanLimit: 3 } } });
  send([span({ parent: true, events: [{ name: 'e' }], links: [{}] })]);
  await run(1000);
  expect(spans()).toEqual([]);
  send([span({ parent: true })]);
  await run(200);
  expect(sendReasons(spans())).toEqual(['trace_send_span_limit']);
});

test('a tick decides at most MaxExpiredTraces, earliest first', async () => {
  const { send, run, spans, engine } = rig({ config: { Traces: { MaxExpiredTraces: 10 } } });
  send(times(25, (trace) => span({ trace })));
  await run(2000);
  expect(engine.holder.waiting.traces).toBe(15);
  await run(400);
  expect(spans().map(({ trace }) => trace)).toEqual(times(25, traceId));
});

test('a backlog is decided in slices, with other work between them', () => {
  const { send, clock, engine } = rig({ config: { Traces: { MaxExpiredTraces: 1e6 } }, rules: ERRORS_ONLY });
  send(times(20_000, (trace) => span({ trace })));
  clock.advance(1950);
  let waitingBetween;
  clock.after(50, () => {
    waitingBetween = engine.holder.waiting.traces;
  });
  clock.advance(50);
  expect(waitingBetween).toBeGreaterThan(0);
  expect(waitingBetween).toBeLessThan(20_000);
  expect(engine.holder.waiting.traces).toBe(0);
});

describe('late spans', () => {
  test("follow the verdict, at the trace's rate", async () => {
    const { send, run, spans } = rig({
      config: REASONS,
      rules: ruleList([KEEP_ERRORS, { Name: 'rest', SampleRate: 4 }]),
    });
    send(times(100, (trace) => span({ trace })));
    await run(3000);
    const kept = spans().map(({ trace }) => trace);
    send(times(100, (trace) => span({ trace, parent: true, error: true })));
    await run(200);
    const late = spans().slice(kept.length);
    expect(kept.length).toBeGreaterThan(10);
    expect(late.map(({ trace }) => trace)).toEqual(kept);
    expect(late[0].attributes).toMatchObject({
      SampleRate: 4,
      'meta.refinery.reason': 'rules/trace/rest - late arriving span',
    });
    expect(late[0].traceState).toBe(spans()[0].traceState);
  });

  test('a late root gets the counts of the whole trace', async () => {
    const { send, run, spans } = rig({ config: { RefineryTelemetry: { AddCountsToRoot: true } } });
    send([span({ parent: true, events: [{ name: 'e' }] })]);
    await run(61_000, 1000);
    send([span()]);
    await run(200);
    expect(spans()[1].attributes).toMatchObject({
      'meta.span_count': 2,
      'meta.event_count': 3,
      'meta.span_event_count': 1,
    });
    expect(spans()[1].attributes).not.toHaveProperty(['meta.span_link_count']);
  });

  test('an endless trace stays remembered, and holds up no other', async () => {
    const { send, run, engine } = rig({ config: { SampleCache: { KeptSize: 50 } } });
    for (let round = 0; round < 50; round++) {
      send([
        ...times(1000, () => span({ trace: 'endless', id: '0000000000000001', parent: true })),
        ...times(10, (each) => span({ trace: `${round}/${each}` })),
      ]);
      await run(200);
    }
    await run(2000);
    expect(engine.judge.tally.keptBySendReason).toMatchObject({ got_root: 500, span_limit: 1, ejected_memsize: 0 });
    expect(engine.holder.tally.records.kept).toBe(50_500);
  });

  test('the remembered ids are exactly the latest', () => {
    const ids = fc.array(fc.integer({ min: 0, max: 6000 }), { minLength: 3000, maxLength: 5000 });
    fc.assert(
      fc.property(ids, fc.integer({ min: 1, max: 2500 }), (list, capacity) => {
        const recent = new RecentIds(capacity, capacity);
        const addedAt = new Map();
        let added = 0;
        for (const number of list) {
          const id = Int32Array.of(0, 0, 0, number);
          const age = added - 1 - (addedAt.get(number) ?? Number.NEGATIVE_INFINITY);
          if (recent.ageOf(id, 0, hashId(id, 0)) !== (age < capacity ? age : -1)) return false;
          if (age < capacity) continue;
          recent.add(id, 0, hashId(id, 0), number);
          addedAt.set(number, added++);
        }
        return true;
      }),
      { numRuns: 20 },
    );
  });
});

describe('memory', () => {
  const padded = (trace, bytes, rest = {}) =>
    span({ trace, parent: true, attributes: { pad: 'x'.repeat(bytes) }, ...rest });

  test('near the limit the heaviest traces are decided early', async () => {
    const { send, run, spans, engine } = rig({ config: { ...REASONS, Collection: { MaxAlloc: '4MiB' } } });
    send(times(20, (trace) => padded(trace, 100)));
    for (let round = 0; round < 18; round++) send([padded(`heavy ${round}`, 190_000)]);
    await run(500);
    expect(sendReasons(spans())).toEqual(['trace_send_ejected_memsize']);
    expect(spans().every(({ attributes }) => attributes.pad.length === 190_000)).toBe(true);
    expect(engine.holder.memory.used).toBeLessThan(0.85 * 4 * 2 ** 20);
  });

  test('past the limit requests are refused, and nothing acknowledged is lost', async () => {
    const { send, run, spans, pipeline } = rig({ config: { Collection: { MaxAlloc: '2MiB' } } });
    let accepted = 0;
    const flood = () => times(100, () => send([padded(accepted, 100_000)]) && accepted++);
    expect(flood).toThrow(expect.objectContaining({ kind: 'unavailable' }));
    await run(61_000, 500);
    expect(spans()).toHaveLength(accepted);
    expect(pipeline.pool.usedBytes).toBe(0);
  });

  test('a straggler does not pin the request it came in', async () => {
    const { send, run, spans, pipeline } = rig();
    send([...times(500, (trace) => padded(trace, 1000, { parent: '' })), padded('slow', 10)]);
    await run(5000);
    expect(pipeline.pool.usedBytes).toBeLessThan(1000);
    await run(56_000, 1000);
    expect(spans().at(-1)).toMatchObject({
      trace: traceId('slow'),
      attributes: { pad: 'x'.repeat(10) },
      scope: { scope: { name: 'test' } },
    });
  });
});

test('a bad request changes nothing', () => {
  const { accept, engine, pipeline } = rig({ rules: oneIn(2) });
  expect(() => accept(Buffer.concat([request([span()]), Buffer.from([0x0a, 0x05])]))).toThrow(/past the end/);
  expect([engine.holder.waiting.traces, engine.holder.tally.records.accepted, pipeline.pool.usedBytes]).toEqual([
    0, 0, 0,
  ]);
});

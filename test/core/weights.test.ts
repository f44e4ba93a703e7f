import { hash } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { pooledCopy } from '../../src/base/buffer-pool.js';
import { thresholdOf } from '../../src/formats/otlp/tracestate.js';
import { ANONYMOUS } from '../../src/formats/record.js';
import { parseId } from '../../src/formats/trace-id.js';
import { digest, hashSaltedId, hashText, SALT } from '../../src/judge/id-hash.js';
import { pack } from '../support/honeycomb.js';
import { idOf, span, traceId } from '../support/otlp.js';
import { ERRORS_ONLY, oneIn, rig, times, total } from '../support/rig.js';

const A = '4bf92f3577b34da6a3ce929d0e0e4736';
const B = '0af7651916cd43dd84fa3c211c80319c';
const COUNT = 12_000;

async function sample(rate, spans, envelope, config = {}) {
  const node = rig({ rules: oneIn(rate), config });
  node.send(spans, envelope);
  await node.run(3000);
  return node;
}

/** Every threshold must be true of its span's randomness and weight. */
function expectTrueThresholds(spans) {
  const untrue = spans.filter(({ traceState, trace, attributes }) => {
    const threshold = /th:(\w+)/.exec(traceState)?.[1].padEnd(14, '0');
    if (!threshold) return false;
    const count = 2 ** 56 / Number(2n ** 56n - BigInt(`0x${threshold}`));
    return (
      (/rv:(\w+)/.exec(traceState)?.[1] ?? trace.slice(18)) < threshold ||
      Math.abs(count / attributes.SampleRate - 1) > 0.001
    );
  });
  expect(untrue).toEqual([]);
}

/** The sum of weights must be within four standard deviations of what was sent. */
function expectUnbiased(spans, sent) {
  const deviation = Math.sqrt(total(spans, ({ attributes }) => attributes.SampleRate ** 2));
  expect(Math.abs(total(spans, ({ attributes }) => attributes.SampleRate) - sent)).toBeLessThan(4 * deviation);
  expect(deviation).toBeLessThan(sent / 20);
  expectTrueThresholds(spans);
}

test.each([
  [1 / 4, 'c'],
  [1 / 10, 'e666'],
  [1 / 100, 'fd70a'],
  [1 / 1000, 'ffbe77'],
  [0.97, '07ae'],
])('the threshold of %f is %s', (probability, threshold) => {
  expect(thresholdOf(probability)).toBe(threshold.padEnd(14, '0'));
});

test.each([
  { trace: A, state: 'ot=rv:e6660000000000', rate: 10, out: ['ot=th:e666;rv:e6660000000000', 10] },
  { trace: A, state: 'ot=rv:e665ffffffffff', rate: 10, out: undefined },
  { trace: A, state: 'ot=th:c', rate: 10, out: undefined },
  { trace: B, state: 'ot=th:c', rate: 10, out: ['ot=th:f999a', 40] },
  { trace: B, state: 'ot=th:e666', rate: 1, out: ['ot=th:e666', 10] },
  { trace: B, state: 'ot=rv:6e6d1a75832a2f', rate: 2, out: undefined },
  { trace: A, state: 'v=1,ot=th:e666', rate: 1, out: ['v=1', 10] },
  { trace: B, state: 'v=1, ot=x:y;th:8,w=2', rate: 2, out: ['ot=th:c;x:y,v=1,w=2', 4] },
  { trace: B, state: 'ot=th:5555', rate: 1, out: ['ot=th:5555', expect.closeTo(1.5, 3)] },
])('$state at 1 in $rate', async ({ trace, state, rate, out }) => {
  const [kept] = (await sample(rate, [span({ trace, traceState: state })])).spans();
  expect(kept && [kept.traceState, kept.attributes.SampleRate]).toEqual(out);
});

test.each([
  ['random ids', (index) => idOf(index)],
  ['sequential ids', (index) => (index + 1).toString(16).padStart(32, '0')],
  ['ids with a time prefix', (index) => `65f1a2b3${idOf(index, 24)}`],
  ['ids that were filtered on their low bits', (index) => `${idOf(index, 18)}ffffffffffffff`],
])('%s are kept at the rate, with the draw recorded', async (_, id) => {
  const spans = (
    await sample(
      10,
      times(COUNT, (index) => span({ trace: id(index) })),
    )
  ).spans();
  expectUnbiased(spans, COUNT);
  expect(spans.filter(({ traceState }) => !/^ot=th:e666;rv:[0-9a-f]{14}$/.test(traceState))).toEqual([]);
});

test.each([
  ['the span', { SampleRate: 10 }, {}],
  ['the span, in lower camel case and as text', { sampleRate: '10' }, {}],
  ['the resource', {}, { SampleRate: 10 }],
  ['the span, over the resource', { SampleRate: 10 }, { sampleRate: 3 }],
])('a head rate of 10 on %s and a tail rate of 2 weigh 20', async (_, attributes, resource) => {
  const [kept] = (
    await sample(
      2,
      times(20, (trace) => span({ trace, attributes })),
      { resource },
    )
  ).spans();
  expect(kept.raw.attributes.filter(({ key }) => /^samplerate$/i.test(key))).toEqual([
    { key: 'SampleRate', value: { intValue: '20' } },
  ]);
  expect(kept.attributes['meta.refinery.original_sample_rate']).toBe(10);
  expect(kept.traceState).toBe('');
});

describe('totals stay true', () => {
  const keptByRefinery = (trace, rate) =>
    hash('sha1', traceId(trace) + SALT, 'buffer').readUInt32BE() <= 0xffffffff / rate;

  test.each(['span', 'resource', 'event'])(
    "behind a stage that drew on Refinery's hash, and wrote a rate on the %s",
    async (place) => {
      const traces = times(4 * COUNT, (trace) => trace).filter((trace) => keptByRefinery(trace, 4));
      const node = rig({ rules: oneIn(5) });
      const weight = { SampleRate: 4 };
      if (place === 'event')
        node.accept(
          pack(traces.map((trace) => ({ samplerate: 4, data: { 'trace.trace_id': traceId(trace) } }))),
          'events',
        );
      else
        node.send(
          traces.map((trace) => span({ trace, attributes: place === 'span' ? weight : {} })),
          { resource: place === 'resource' ? weight : {} },
        );
      await node.run(3000);
      expectUnbiased(node.spans(), 4 * COUNT);
    },
  );

  test.each([
    ['tracestate is lost', ({ trace, attributes }) => ({ trace, attributes })],
    ['all but SampleRate is lost', ({ trace, attributes: { SampleRate } }) => ({ trace, attributes: { SampleRate } })],
  ])('through four tailraces, when %s between them', async (_, between) => {
    let spans = times(COUNT, (trace) => ({ trace, attributes: { SampleRate: 1 } }));
    for (let stage = 0; stage < 4; stage++) {
      spans = (
        await sample(
          2,
          spans.map((each) => span(between(each))),
        )
      ).spans();
      expectUnbiased(spans, COUNT);
    }
  });

  test('when a stage between two tailraces thins by the same hash, and leaves the threshold stale', async () => {
    const first = (
      await sample(
        2,
        times(2 * COUNT, (trace) => span({ trace })),
      )
    ).spans();
    const thinned = first.filter(({ trace }) => keptByRefinery(trace, 6));
    const spans = thinned.map(({ trace, traceState }) => span({ trace, traceState, attributes: { SampleRate: 6 } }));
    expectUnbiased((await sample(3, spans)).spans(), 2 * COUNT);
  });

  const passing = (threshold, ids) => ids.filter((id) => id.slice(18) >= threshold.padEnd(14, '0'));

  test('behind a head sampler that writes thresholds', async () => {
    const arriving = passing('c', times(COUNT, idOf)).map((trace) => span({ trace, traceState: 'ot=th:c' }));
    expectUnbiased((await sample(3, arriving)).spans(), COUNT);
  });

  test('when the spans of one trace were thinned differently', async () => {
    const ids = times(COUNT, idOf);
    const roots = passing('8', ids).map((trace) => span({ trace, name: 'root', traceState: 'ot=th:8' }));
    const children = passing('f', ids).map((trace) =>
      span({ trace, name: 'child', parent: true, traceState: 'ot=th:f' }),
    );
    const spans = (await sample(2, [...roots, ...children])).spans();
    for (const kind of ['root', 'child'])
      expectUnbiased(
        spans.filter(({ name }) => name === kind),
        COUNT,
      );
  });

  test.each([1, 5])('through two tailraces, from a head rate of %i', async (SampleRate) => {
    const first = await sample(
      3,
      times(COUNT, (trace) => span({ trace, attributes: { SampleRate } })),
    );
    const second = rig({ rules: oneIn(4) });
    for (const { body } of first.delivered)
      second.engine.holder.accept({
        format: 'traces',
        origin: ANONYMOUS,
        body: pooledCopy(second.pipeline.pool, body),
      });
    await second.run(3000);
    expectUnbiased(second.spans(), COUNT * SampleRate);
  });
});

test('a dry run sends everything with weights untouched, and says what would have been', async () => {
  const { send, run, spans } = rig({ rules: oneIn(2), config: { Debugging: { DryRun: true } } });
  const input = times(40, (trace) => span({ trace, traceState: 'v=1', attributes: { SampleRate: 10 } }));
  send(input);
  await run(3000);
  const wouldKeep = (await sample(2, input)).spans().map(({ trace }) => trace);
  expect(spans()).toHaveLength(40);
  for (const { attributes, traceState, trace } of spans()) {
    const kept = wouldKeep.includes(trace);
    expect(attributes).toMatchObject({
      SampleRate: 10,
      'meta.dryrun.sample_rate': 20,
      'meta.refinery.dryrun.kept': kept,
      refinery_kept: kept,
    });
    expect(traceState).toBe('v=1');
  }
});

test('an archive gets the dropped traces, or all, with the weight that they came with', async () => {
  const Exporters = ['kept', 'dropped', 'all'].map((Send) => ({ Name: Send, Type: 'console', Send }));
  const { send, run, spans } = rig({ rules: ERRORS_ONLY, config: { Exporters } });
  send([span({ trace: 1, name: 'bad', error: true }), span({ trace: 2, name: 'good' })]);
  await run(3000);
  const seen = (exporter) => spans(exporter).map(({ name, attributes }) => `${name} ${attributes.SampleRate}`);
  expect(Exporters.map(({ Name }) => seen(Name))).toEqual([
    ['bad 1'],
    ['good undefined'],
    ['bad undefined', 'good undefined'],
  ]);
});

test('added fields replace those of the same name', async () => {
  const config = {
    Specialized: { AdditionalAttributes: { region: 'eu' } },
    RefineryTelemetry: { AddHostMetadataToTrace: false },
  };
  const inputs = [{ region: 'us' }, { region: 'us', nested: { a: 1 } }].map((attributes, trace) =>
    span({ trace, attributes }),
  );
  const spans = (await sample(1, inputs, undefined, config)).spans();
  expect(spans.map(({ raw }) => raw.attributes.map(({ key }) => key))).toEqual([
    ['SampleRate', 'region', 'meta.span_count'],
    ['nested', 'SampleRate', 'region', 'meta.span_count'],
  ]);
  expect(spans.map(({ attributes }) => attributes.region)).toEqual(['eu', 'eu']);
});

test('the one-block hash equals SHA-1 of the id as text', () => {
  for (const text of [...times(500, idOf), ...times(500, (seed) => idOf(seed, 16))]) {
    hashText(text + SALT);
    const expected = [...digest];
    hashSaltedId(parseId(text));
    expect([...digest]).toEqual(expected);
  }
});

test("a rate of 10 keeps the ids of Refinery's own example", async () => {
  const { accept, run, spans } = rig({ rules: oneIn(10) });
  accept(pack(['abc123', 'def456', 'ghi789'].map((traceId) => ({ data: { traceId } }))), 'events');
  await run(3000);
  expect(spans().map(({ attributes }) => attributes.traceId)).toEqual(['def456']);
});

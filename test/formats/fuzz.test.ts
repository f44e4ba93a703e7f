// Mutated inputs must be refused or come out valid. FUZZ_RUNS sets how many each parser gets.
import { unpack } from 'msgpackr';
import { expect, test } from 'vitest';
import { Refusal } from '../../src/base/refusal.js';
import { msgpackFromJson } from '../../src/formats/honeycomb/from-json.js';
import { MsgpackReader } from '../../src/formats/honeycomb/msgpack.js';
import { otlpFromJson } from '../../src/formats/otlp/from-json.js';
import { otlpToJson } from '../../src/formats/otlp/to-json.js';
import { FakeDisk } from '../support/fake-disk.js';
import { pack } from '../support/honeycomb.js';
import { logsRequest, request, span, spansOf } from '../support/otlp.js';
import { rig, ruleList, seeded, settingsOf, times } from '../support/rig.js';
import { scramble } from '../support/wire.js';

const RUNS = Number(process.env.FUZZ_RUNS ?? 5000);
const TIME = { timeout: 60_000 + RUNS * 2 };
const EDGES = [0, 1, 0x7f, 0x80, 0xff, 0xc1, 0xdd, 0xdf, 0x0b, 0x0c, 0x22, 0x5c, 0x7b, 0x5b, 0x2d, 0x65];

function mutate(bytes, random) {
  const upTo = (limit) => Math.floor(random() * limit);
  let result = Buffer.from(bytes);
  for (let left = 1 + upTo(3) * upTo(2); left > 0; left--) {
    const [at, from, length] = [upTo(result.length), upTo(result.length), 1 + upTo(12)];
    const kind = upTo(10);
    if (kind < 3) result[at] ^= 1 << upTo(8);
    else if (kind < 6) result[at] = EDGES[upTo(EDGES.length)];
    else if (kind < 7) result.copy(result, at, from, from + length);
    else if (kind < 8) result = Buffer.concat([result.subarray(0, at), result.subarray(at + length)]);
    else if (kind < 9)
      result = Buffer.concat([result.subarray(0, at), result.subarray(from, from + length), result.subarray(at)]);
    else result = result.subarray(0, at);
  }
  return result;
}

const attributes = {
  a: 'é{"b":1}',
  n: -5,
  f: 1.5,
  t: true,
  list: [1, 'x'],
  map: { k: { j: 1 } },
  raw: Buffer.of(1),
  SampleRate: 2,
};
const TRACES = request([
  span({
    attributes,
    error: true,
    traceState: 'ot=th:8',
    events: [{ name: 'exception', attributes: { a: 1 } }],
    links: [{}],
  }),
  span({ attributes: { a: 'x', n: 1 } }),
]);
const EVENTS = [
  {
    time: new Date(1e12),
    samplerate: 2,
    data: { 'trace.trace_id': 'abc', name: 'é', duration_ms: 2.5, error: 'x', ...attributes },
  },
  { time: '1700000000', data: { a: null } },
];

const RULES = ruleList(
  [
    {
      Name: 'never',
      Drop: true,
      Conditions: ['a', 'n', 'f', 'list', 'map.k.j', 'body', 'duration_ms', 'name']
        .map((Field) => ({ Field, Operator: 'does-not-contain', Value: 'zz' }))
        .concat({ Field: 'no', Operator: 'exists' }),
    },
    {
      Name: 'all',
      Sampler: {
        DynamicSampler: {
          SampleRate: 1,
          FieldList: ['a', 'n', 'f', 'list', 'map.k.j', 'body', 'duration_ms', 'root.name', 'exception.type'],
        },
      },
    },
  ],
  { CheckNestedFields: true },
);

/** As a strict backend would: it must decode, with ids of the right length and text in UTF-8. */
function checkOutput({ route, body, entries }) {
  if (route.format === 'events') {
    const reader = new MsgpackReader(body);
    expect([reader.decodeNext().length, reader.end]).toEqual([entries, body.length]);
    // The library knows only some extension types, but has the last word on structure.
    try {
      unpack(body);
    } catch (error) {
      expect(error.message).not.toMatch(/end of|Unknown MessagePack token/i);
    }
    return;
  }
  const records = spansOf(body, route.format);
  expect(records).toHaveLength(entries);
  if (route.format === 'traces')
    expect(records.filter(({ trace, id }) => trace.length !== 32 || id.length !== 16)).toEqual([]);
}

const asIs = (bytes) => bytes;

test.each([
  [
    'protobuf',
    [
      ['traces', TRACES],
      ['traces', scramble(TRACES, seeded(1))],
      ['logs', logsRequest([{ trace: 1, body: attributes.map, attributes }, {}])],
    ],
    asIs,
  ],
  [
    'OTLP JSON',
    [['traces', Buffer.from(JSON.stringify(otlpToJson('traces', TRACES)))]],
    (json) => otlpFromJson('traces', json),
  ],
  ['msgpack', [['events', pack(EVENTS)]], asIs],
  ['Honeycomb JSON', [['events', Buffer.from(JSON.stringify(EVENTS))]], msgpackFromJson],
])('%s', TIME, async (_, samples, convert) => {
  const random = seeded(7);
  const Exporters = [{ Type: 'console' }, { Type: 'honeycomb', Endpoint: 'http://127.0.0.1:9' }];
  const node = rig({ config: { Exporters, Traces: { TraceTimeout: '100ms' } }, rules: RULES });
  let accepted = 0;
  for (let run = 1; run <= RUNS; run++) {
    const [format, sample] = samples[run % samples.length];
    const input = mutate(sample, random);
    try {
      node.accept(convert(input), format);
      accepted++;
    } catch (error) {
      if (!(error instanceof Refusal)) throw new Error(`crashed on ${input.toString('hex')}`, { cause: error });
    }
    if (run % 500 !== 0) continue;
    await node.run(500);
    for (const batch of node.delivered.splice(0)) checkOutput(batch);
  }
  expect(accepted).toBeGreaterThan(RUNS / 20);
  expect([
    node.engine.holder.tally.records.unreadable,
    node.engine.holder.waiting.traces,
    node.pipeline.pool.usedBytes,
  ]).toEqual([0, 0, 0]);
});

test('the journal', TIME, async () => {
  const random = seeded(7);
  const config = { Storage: { Path: '/fake' } };
  const original = new FakeDisk();
  const first = rig({ config, disk: original.mount(), answer: () => ({ kind: 'unavailable', detail: '' }) });
  const names = times(6, (index) => `span ${index}`);
  for (const name of names) {
    first.send([span({ trace: name, name, id: '0000000000000001' })]);
    await first.run(700);
  }
  const settings = settingsOf(config, RULES);
  let recovered = 0;
  // A start costs far more than a request, so the short run has fewer.
  const runs = process.env.FUZZ_RUNS ? RUNS : 500;
  for (let run = 0; run < runs; run++) {
    const files = new FakeDisk();
    const victim = run % original.files.size;
    for (const [index, [path, { bytes }]] of [...original.files].entries())
      files.files.set(path, { bytes: index === victim ? mutate(bytes, random) : bytes });
    const node = rig({ settings, disk: files.mount() });
    await node.run(2200, 1100);
    const spans = node.spans();
    if (!spans.every(({ name, id }) => names.includes(name) && id === '0000000000000001'))
      throw new Error(`run ${run} passed on changed bytes`);
    recovered += spans.length;
  }
  expect(recovered / runs).toBeGreaterThan(names.length / 2);
});

test('text that is not UTF-8 is mended on the way out, and the rest of the span is not touched', async () => {
  const { accept, run, spans } = rig();
  const bytes = request([span({ name: 'é cut##', attributes: { list: ['##'] } })], { resource: { host: '##' } });
  for (let at = bytes.indexOf('##'); at >= 0; at = bytes.indexOf('##')) bytes.set([0xe2, 0x82], at);
  accept(bytes);
  await run(3000);
  expect(spans()).toMatchObject([
    {
      name: 'é cut??',
      attributes: { list: ['??'] },
      resource: { resource: { attributes: [{ value: { stringValue: '??' } }] } },
    },
  ]);
});

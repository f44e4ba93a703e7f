import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { indexedRecord } from '../../src/formats/excerpt.js';
import { messageType } from '../../src/formats/otlp/schema.js';
import { ROOT } from '../../src/formats/record.js';
import { Scanner } from '../../src/formats/scanner.js';
import { idBytes } from '../../src/formats/trace-id.js';
import { TraceReader } from '../../src/formats/trace-reader.js';
import { encode, keyValues, request, span, spansOf, withoutStamp } from '../support/otlp.js';
import { ERRORS_ONLY, rig, seeded } from '../support/rig.js';
import { anyRequest, field, scramble, UNKNOWN_MARK } from '../support/wire.js';

const spanBytes = (options) =>
  messageType('Span')
    .encode(messageType('Span').fromObject(span(options)))
    .finish();
const wrap = (...spans) => field(1, field(2, ...spans.map((bytes) => field(2, bytes))));
const sorted = (spans) => spans.map((each) => JSON.stringify(withoutStamp(each))).sort();
const scrambled = fc.tuple(anyRequest, fc.integer(), fc.boolean()).map(([message, seed, isPlain]) => {
  const plain = encode(message);
  return { plain, bytes: isPlain ? plain : scramble(plain, seeded(seed)) };
});

function readerOf(bytes, names) {
  const reader = new TraceReader();
  const fields = names.map((name) => reader.fields.field(name));
  const index = new Scanner(reader.fields).scan('traces', bytes);
  for (let record = 0; record < index.count; record++) reader.add(indexedRecord('traces', bytes, index, record));
  return Array.from({ length: reader.size }, (_, item) =>
    Object.fromEntries(fields.map((each) => [each.name, reader.value(item, each)])),
  );
}

describe('against protobufjs, with shuffled fields, padded varints and unknown fields', () => {
  test('the scanner finds every span, its trace, its items and whether it is a root', () => {
    const scanner = new Scanner();
    fc.assert(
      fc.property(scrambled, ({ bytes }) => {
        const { count, rows } = scanner.scan('traces', bytes);
        const found = Array.from({ length: count }, (_, row) => [
          idBytes(rows, row * 8).toString('hex'),
          rows[row * 8 + 7],
          Boolean(rows[row * 8 + 6] & ROOT),
        ]);
        expect(found).toEqual(
          spansOf(bytes).map(({ trace, raw }) => [trace, 1 + raw.events.length + raw.links.length, !raw.parentSpanId]),
        );
      }),
      { numRuns: 300 },
    );
  });

  test('the splicer sends exactly the spans of kept traces, each as it came', async () => {
    await fc.assert(
      fc.asyncProperty(scrambled, async ({ bytes }) => {
        const { accept, run, spans } = rig({ rules: ERRORS_ONLY });
        accept(bytes);
        await run(62_000, 31_000);
        const sent = spansOf(bytes);
        const failed = new Set(sent.filter(({ raw }) => raw.status?.code === 2).map(({ trace }) => trace));
        expect(sorted(spans())).toEqual(sorted(sent.filter(({ trace }) => failed.has(trace))));
        expect(spans().filter(({ attributes }) => attributes.SampleRate !== 1)).toEqual([]);
      }),
      { numRuns: 200 },
    );
  });

  test('fields read the same however they were encoded', () => {
    const names = [
      'a',
      'b',
      'a.b',
      'http.route',
      'ünï',
      'k'.repeat(140),
      'name',
      'duration_ms',
      'status_code',
      'library.name',
      'trace.parent_id',
      'error',
    ];
    const normal = (items) => items.map((item) => Object.values(item).map(String).join('|')).sort();
    fc.assert(
      fc.property(scrambled, ({ plain, bytes }) => {
        expect(normal(readerOf(bytes, names))).toEqual(normal(readerOf(plain, names)));
      }),
      { numRuns: 300 },
    );
  });
});

test('unknown fields of a span, its scope and its resource leave with it', async () => {
  const { accept, run, delivered } = rig();
  const unknown = (level) => field(77, `${UNKNOWN_MARK} of the ${level}`);
  accept(field(1, field(2, field(2, spanBytes(), unknown('span')), unknown('scope')), unknown('resource')));
  await run(3000);
  for (const level of ['span', 'scope', 'resource']) expect(delivered[0].body.includes(unknown(level))).toBe(true);
});

test('the old instrumentation_library_spans count only without scope_spans, and never leak', async () => {
  const { accept, run, spans, delivered } = rig();
  const legacy = (name) => field(1000, field(2, spanBytes({ name })));
  accept(field(1, legacy('alone')));
  accept(field(1, legacy('shadowed'), field(2, field(2, spanBytes({ name: 'current' })))));
  await run(3000);
  expect(spans().map(({ name }) => name)).toEqual(['alone', 'current']);
  expect(delivered[0].body.includes('shadowed')).toBe(false);
});

test('repeated singular fields: the last scalar wins and messages merge', () => {
  const attribute = (key, text) => field(1, field(1, key), field(2, field(1, text)));
  const twice = Buffer.concat([spanBytes({ name: 'first', error: true }), field(5, 'second'), field(15)]);
  const bytes = field(1, field(1, attribute('a', 'one')), field(2, field(2, twice)), field(1, attribute('b', 'two')));
  expect(readerOf(bytes, ['name', 'error', 'a', 'b'])).toEqual([{ name: 'second', error: true, a: 'one', b: 'two' }]);
});

test("fields go by Honeycomb's names and precedence", () => {
  const names = [
    'name',
    'level',
    'error',
    'duration_ms',
    'exception.type',
    'parent_name',
    'meta.annotation_type',
    'tags',
    'user.plan',
    'big',
    'span.kind',
  ];
  const bytes = request(
    [
      span({
        error: true,
        kind: 2,
        durationMs: 1.5,
        attributes: { tags: ['x', 1], user: { plan: 'gold' }, big: 2n ** 62n + 1n },
        events: [{ name: 'exception', attributes: { 'exception.type': 'Timeout', level: 'event' } }],
        links: [{}],
      }),
    ],
    { resource: { level: 'resource', name: 'resource' }, scope: { attributes: keyValues({ level: 'scope' }) } },
  );
  expect(readerOf(bytes, names)).toEqual([
    {
      name: 'work',
      level: 'scope',
      error: true,
      duration_ms: 1.5,
      'exception.type': 'Timeout',
      tags: '["x",1]\n',
      'user.plan': 'gold',
      big: 2n ** 62n + 1n,
      'span.kind': 'server',
    },
    {
      name: 'exception',
      level: 'event',
      error: true,
      'exception.type': 'Timeout',
      parent_name: 'work',
      'meta.annotation_type': 'span_event',
    },
    { name: 'resource', level: 'scope', error: true, parent_name: 'work', 'meta.annotation_type': 'link' },
  ]);
});

const nested = (depth) => (depth === 0 ? field(1, 'x') : field(5, field(1, nested(depth - 1))));

test.each([
  ['a request that is cut short', request([span()]).subarray(0, -3), /past the end/],
  ['field number 0', Buffer.from([0x02, 0x00]), /out of range/],
  ['wire type 7', Buffer.from([0x0f, 0x00]), /wire type 7/],
  ['a varint of 11 bytes', Buffer.from([0x10, ...Array(10).fill(0x80), 0x01]), /longer than 64 bits/],
  [
    'a name that is a number',
    wrap(Buffer.concat([spanBytes(), Buffer.from([0x28, 0x01])])),
    /Span.name has the wrong wire type/,
  ],
  [
    'an attribute whose value overruns',
    wrap(Buffer.concat([spanBytes(), field(9, field(1, 'k'), [0x12, 0x03, 0x0a, 0x05, 0x78])])),
    /past the end/,
  ],
  ['a broken resource', field(1, field(1, [0x0a, 0x09])), /past the end/],
  [
    'values nested 100 deep',
    wrap(Buffer.concat([spanBytes(), field(9, field(1, 'k'), field(2, nested(100)))])),
    /nest more than 64/,
  ],
])('refuses %s', (_, bytes, message) => {
  expect(() => new Scanner().scan('traces', bytes)).toThrow(message);
});

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { otlpFromJson } from '../../src/formats/otlp/from-json.js';
import { otlpToJson } from '../../src/formats/otlp/to-json.js';
import { Scanner } from '../../src/formats/scanner.js';
import { decode, encode, spansOf } from '../support/otlp.js';
import { anyRequest } from '../support/wire.js';

const TRACE = '5b8efff798038103d269b633813fc60c';
const SPAN = 'eee19b7ec3c1b174';
const wrap = (fields) => Buffer.from(`{"resourceSpans":[{"scopeSpans":[{"spans":[{${fields}}]}]}]}`);
const read = (fields) => spansOf(otlpFromJson('traces', wrap(fields)))[0];
const valueIn = (json) => read(`"attributes":[{"key":"k","value":${json}}]`).attributes.k;

test('any request survives the way to JSON and back', () => {
  fc.assert(
    fc.property(anyRequest, fc.constantFrom(0, 2), (message, indent) => {
      const bytes = encode(message);
      const json = JSON.stringify(otlpToJson('traces', bytes), null, indent);
      // JSON.stringify writes -0 as 0.
      expect(JSON.stringify(decode(otlpFromJson('traces', Buffer.from(json))))).toEqual(JSON.stringify(decode(bytes)));
    }),
    { numRuns: 300 },
  );
});

test.each([
  ['lower-case hex', `"traceId":"${TRACE}","spanId":"${SPAN}","kind":2`],
  ['upper-case hex', `"traceId":"${TRACE.toUpperCase()}","spanId":"${SPAN.toUpperCase()}","kind":2`],
  ['base64', `"traceId":"W47/95gDgQPSabYzgT/GDA==","spanId":"7uGbfsPBsXQ=","kind":2`],
  ['snake_case and enum names', `"trace_id":"${TRACE}","span_id":"${SPAN}","kind":"SPAN_KIND_SERVER"`],
  ['unknown keys and nulls', `"x":{"y":[1,"}",null]},"name":null,"traceId":"${TRACE}","spanId":"${SPAN}","kind":2`],
])('reads ids and kinds from %s', (_, fields) => {
  expect(read(fields)).toMatchObject({ trace: TRACE, id: SPAN, raw: { kind: 2 } });
});

test.each(['1544712660123456789', '"1544712660123456789"', '"18446744073709551615"'])(
  'keeps every digit of the time %s',
  (time) => {
    expect(read(`"startTimeUnixNano":${time}`).raw.startTimeUnixNano).toBe(time.replaceAll('"', ''));
  },
);

test.each([
  ['{"intValue":9007199254740993}', 9007199254740993n],
  ['{"intValue":"-9223372036854775808"}', -(2n ** 63n)],
  ['{"intValue":1e3}', 1000],
  ['{"doubleValue":"NaN"}', Number.NaN],
  ['{"doubleValue":"-Infinity"}', Number.NEGATIVE_INFINITY],
  ['{"doubleValue":"2.5"}', 2.5],
  ['{"stringValue":"\\u00e9\\n\\"\\ud83d\\ude00"}', 'é\n"😀'],
  ['{"stringValue":""}', ''],
  ['{"boolValue":false}', false],
])('reads %s', (json, value) => {
  expect(valueIn(json)).toBe(value);
});

test('writes non-finite doubles as strings and ids as hex', () => {
  const bytes = otlpFromJson(
    'traces',
    wrap(`"traceId":"${TRACE}","attributes":[{"key":"k","value":{"doubleValue":"Infinity"}}]`),
  );
  expect(otlpToJson('traces', bytes).resourceSpans[0].scopeSpans[0].spans).toEqual([
    { traceId: TRACE, attributes: [{ key: 'k', value: { doubleValue: 'Infinity' } }] },
  ]);
});

test('an unreadable id costs only its span', () => {
  const index = new Scanner().scan(
    'traces',
    otlpFromJson('traces', wrap(`"traceId":"${TRACE}","spanId":"${SPAN}"},{"traceId":"not an id","spanId":"${SPAN}"`)),
  );
  expect([index.count, index.rejected.size]).toEqual([1, 1]);
});

test.each([
  ['', /expected '\{' at byte 0/],
  ['[]', /expected '\{'/],
  ['{"resourceSpans":[]} x', /end of the text/],
  ['{"resourceSpans":[],}', /expected '"'/],
  ['{"resourceSpans":{}}', /expected '\['/],
  [wrap('"name":5'), /name must be a string/],
  [wrap('"name":"a\\x"'), /bad escape/],
  [wrap('"startTimeUnixNano":"soon"'), /startTimeUnixNano must be a whole number/],
  [wrap('"startTimeUnixNano":-1'), /does not fit/],
  [`{"x":${'['.repeat(100_000)}`, /nest more than 64/],
])('refuses bad JSON %#', (json, message) => {
  expect(() => otlpFromJson('traces', Buffer.from(json))).toThrow(message);
});

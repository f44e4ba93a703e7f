import { expect, test } from 'vitest';
import { otlpFromJson } from '../../src/formats/otlp/from-json.js';
import { messageType } from '../../src/formats/otlp/schema.js';
import { eventsOf } from '../support/honeycomb.js';
import { idOf, keyValues, logsRequest, request, span } from '../support/otlp.js';
import { NOWHERE } from '../support/process.js';
import { ERRORS_ONLY, rig, ruleList, seeded } from '../support/rig.js';
import { field, scramble } from '../support/wire.js';

const id = (length) => Buffer.alloc(length, 7);
const lengthsOf = ({ traceId = '', spanId = '' }) =>
  [traceId, spanId].map((each) => Buffer.from(each, 'base64').length);
const Exporters = [
  { Name: 'otlp', Type: 'console' },
  { Type: 'honeycomb', Endpoint: NOWHERE },
];

function linked(trace, ...lengths) {
  const links = lengths.map(([traceBytes, spanBytes], position) => ({
    traceId: id(traceBytes),
    spanId: id(spanBytes),
    attributes: keyValues({ position, pad: 'x'.repeat(100) }),
  }));
  return { ...span({ trace }), links };
}

const eventsIn = (delivered) =>
  delivered
    .filter(({ route }) => route.format === 'events')
    .flatMap(({ body }) => eventsOf({ body, url: '', headers: { 'content-type': 'application/msgpack' } }))
    .map(({ data }) => data);

test.each([
  ['as SDKs write it', (bytes) => bytes],
  ['in an odd encoding', (bytes) => scramble(bytes, seeded(3))],
])("a link's bad id is left out, and the links stay in order: %s", async (_, encode) => {
  const { accept, run, spans, delivered } = rig({ config: { Exporters } });
  const sent = [linked('a', [16, 8], [8, 8], [16, 8], [16, 200], [17, 1]), span({ trace: 'a', parent: true })];
  expect(accept(encode(request(sent))).rejected.size).toBe(0);
  await run(3000);
  const [{ raw, attributes }, child] = spans('otlp');
  expect(raw.links.map((link) => [Number(link.attributes[0].value.intValue), ...lengthsOf(link)])).toEqual([
    [0, 16, 8],
    [1, 0, 8],
    [2, 16, 8],
    [3, 16, 0],
    [4, 0, 0],
  ]);
  expect([attributes.SampleRate, child.raw.links]).toEqual([1, []]);
  expect(
    eventsIn(delivered)
      .filter((event) => 'position' in event)
      .map((event) => [event['trace.link.trace_id']?.length, event['trace.link.span_id']?.length]),
  ).toEqual([
    [32, 16],
    [undefined, 16],
    [32, 16],
    [32, undefined],
    [undefined, undefined],
  ]);
});

test("rules see a link's bad id as absent", async () => {
  const Conditions = [{ Field: 'trace.link.trace_id', Operator: 'exists' }];
  const { send, run, spans } = rig({
    rules: ruleList([
      { Name: 'linked', SampleRate: 1, Conditions },
      { Name: 'rest', Drop: true },
    ]),
  });
  send([linked('good', [16, 8]), linked('bad', [8, 8])]);
  await run(3000);
  expect(spans().map(({ trace }) => trace)).toEqual([idOf('good')]);
});

test('a log with a bad trace id passes as untraced, and one with a bad span id follows its trace', async () => {
  const { accept, send, run, spans, delivered } = rig({ config: { Exporters }, rules: ERRORS_ONLY });
  send([span({ trace: 'kept', error: true }), span({ trace: 'dropped' })]);
  const logs = [
    { body: 'untraced', traceId: id(8), spanId: id(8) },
    { body: 'kept', trace: 'kept', spanId: id(4) },
    { body: 'dropped', trace: 'dropped', spanId: id(4) },
  ];
  expect(accept(logsRequest(logs), 'logs')).toMatchObject({ untraced: 1, rejected: new Map() });
  await run(3000);
  expect(spans('otlp', 'logs').map(({ raw }) => [raw.body.stringValue, ...lengthsOf(raw)])).toEqual([
    ['untraced', 0, 8],
    ['kept', 16, 0],
  ]);
  const events = eventsIn(delivered);
  expect(events.find(({ body }) => body === 'untraced')).not.toHaveProperty(['trace.trace_id']);
  expect(events.find(({ body }) => body === 'kept')).not.toHaveProperty(['trace.parent_id']);
});

test('a bad id that a later one overrides does not leave either', async () => {
  const { accept, run, spans, delivered } = rig();
  const type = messageType('Span');
  accept(field(1, field(2, field(2, field(1, 'bad id'), type.encode(type.fromObject(span())).finish()))));
  await run(3000);
  expect([spans().length, delivered[0].body.includes('bad id')]).toEqual([1, false]);
});

test.each(['"abcd"', '"not an id"', '12345', '{"high":1}'])(
  'in JSON, the id %s costs only its field',
  async (traceId) => {
    const { accept, run, spans } = rig();
    const ids = `"traceId":${traceId},"spanId":"${idOf('b', 16)}"`;
    const record = `{"traceId":"${idOf('a')}","spanId":"${idOf('a', 16)}","links":[{${ids}}]}`;
    accept(otlpFromJson('traces', Buffer.from(`{"resourceSpans":[{"scopeSpans":[{"spans":[${record}]}]}]}`)));
    accept(otlpFromJson('logs', Buffer.from(`{"resourceLogs":[{"scopeLogs":[{"logRecords":[{${ids}}]}]}]}`)), 'logs');
    await run(3000);
    expect([spans()[0].raw.links[0], spans(undefined, 'logs')[0].raw].map(lengthsOf)).toEqual([
      [0, 8],
      [0, 8],
    ]);
  },
);

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { zstdCompress } from '../../src/base/zstd.js';
import { otlpFromJson } from '../../src/formats/otlp/from-json.js';
import { otlpToJson } from '../../src/formats/otlp/to-json.js';
import { readCapture } from '../../src/simulate/capture.js';
import { Simulation } from '../../src/simulate/simulation.js';
import { httpBackend } from '../support/backends.js';
import { scratchFolder } from '../support/cleanup.js';
import { DEMO_CAPTURE, demoRequests, hasCorpus } from '../support/corpus.js';
import { pack } from '../support/honeycomb.js';
import { request, START_NANOS, span, spansOf, traceId } from '../support/otlp.js';
import { cli, startTailrace, writeFile } from '../support/process.js';
import { ERRORS_ONLY, KEEP_ERRORS, oneIn, ruleList, settingsOf, times } from '../support/rig.js';

const REQUESTS = [
  request([span({ trace: 1, error: true }), span({ trace: 2, name: 'é' })]),
  request([span({ trace: 1, parent: true })]),
];
const json = (bytes, indent = 0) => JSON.stringify(otlpToJson('traces', bytes), null, indent);
const LINES = `${REQUESTS.map((bytes) => json(bytes)).join('\n')}\n`;
const framed = (bodies) =>
  Buffer.concat(bodies.flatMap((body) => [Buffer.of(0, 0, body.length >> 8, body.length & 255), body]));
const EVENTS = [{ traceId: '1', error: true }, { traceId: '2' }, { traceId: '1', parentId: 'p' }];
const ENTRIES = EVENTS.map((data) => ({ time: '2024-01-01T00:00:00Z', data }));

async function simulate(content, rules = ERRORS_ONLY) {
  const simulation = new Simulation([settingsOf({}, rules)], [], '');
  const bytes = Buffer.from(content);
  for await (const piece of readCapture(
    Readable.from(times(Math.ceil(bytes.length / 7), (n) => bytes.subarray(7 * n, 7 * n + 7))),
  ))
    simulation.feed(piece.read());
  simulation.finish();
  return simulation.runs[0].observer.stats();
}

test.each([
  ['JSON Lines', LINES],
  ['JSON Lines with a mark, CRLF and blank lines', `\ufeff\r\n${LINES.replaceAll('\n', '\r\n\r\n')}`],
  ['JSON Lines that end in CR alone', LINES.replaceAll('\n', '\r')],
  ['JSON Lines in UTF-16', Buffer.from(`\ufeff${LINES}`, 'utf16le')],
  ['pretty JSON, twice over', REQUESTS.map((bytes) => json(bytes, 2)).join('\n')],
  ["Tempo's JSON", json(Buffer.concat(REQUESTS)).replace('resourceSpans', 'batches')],
  ['protobuf', Buffer.concat(REQUESTS)],
  ['length-prefixed protobuf', framed(REQUESTS)],
  ['length-prefixed protobuf, each in zstd', framed(REQUESTS.map(zstdCompress))],
  ['gzip', gzipSync(LINES)],
  ['zstd', zstdCompress(framed(REQUESTS))],
  ['a Honeycomb batch', JSON.stringify(ENTRIES, null, 1)],
  ['a Honeycomb batch in msgpack', pack(ENTRIES)],
  ['Honeycomb entries, a line each', ENTRIES.map((entry) => JSON.stringify(entry)).join('\n')],
  ['bare Honeycomb events', EVENTS.map((event) => JSON.stringify(event)).join('\n')],
])('reads %s', async (_, content) => {
  expect(await simulate(content)).toMatchObject({ traces: { seen: 2, kept: 1 }, spans: { seen: 3, kept: 2 } });
});

test("runs on the spans' own clock, also when an hour of them is in one request", async () => {
  const at = (seconds, options) =>
    span({
      ...options,
      startTimeUnixNano: String(START_NANOS + BigInt(seconds * 1e9)),
      endTimeUnixNano: String(START_NANOS + BigInt(seconds * 1e9)),
    });
  const stats = await simulate(request([at(3600, { parent: true, error: true }), at(0, {}), at(1, { parent: true })]));
  expect(stats).toMatchObject({ traces: { kept: 0 }, spans: { late: 1 } });
});

test('the command compares, explains, writes what is kept, and keeps text from spans harmless', async () => {
  const folder = scratchFolder();
  const hostile = 'x\u001b[2J\u009b';
  const rules = ruleList([
    KEEP_ERRORS,
    { Name: 'named', Drop: true, Conditions: [{ Field: 'name', Operator: 'contains', Value: 'x' }] },
    { Name: 'rest', Drop: true },
  ]);
  const args = [
    'simulate',
    '-r',
    writeFile(folder, 'a.yaml', rules),
    '--compare',
    writeFile(folder, 'b.yaml', oneIn(1)),
    '--explain',
    traceId(3),
    '--out',
    join(folder, 'kept.jsonl'),
  ];
  const input = LINES + json(request([span({ trace: 3, name: hostile })]));
  const [text, asJson] = [await cli(args, { input }), await cli([...args, '--json'], { input })];
  expect(text).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(
      /^Kept 1 of 3 traces \(33%\) and 2 of 4 spans.*It gains.*It loses nothing.*named: decides\n +yes +name contains "x"; saw "x\\u001b/s,
    ),
  });
  for (const character of '\u001b\u009b') expect(text.stdout + asJson.stdout).not.toContain(character);
  expect(JSON.parse(asJson.stdout)).toMatchObject({
    traces: { seen: 3, kept: 1 },
    spans: { seen: 4, kept: 2 },
    advice: [],
    compare: { lost: [], gained: [{ from: 'rest', traces: 1 }, { from: 'named' }] },
    explain: { kept: false },
  });
  expect(spansOf(otlpFromJson('traces', readFileSync(join(folder, 'kept.jsonl')))).map(({ trace }) => trace)).toEqual([
    traceId(1),
    traceId(1),
  ]);
});

test('a bad line is named by number, the rest is read, and an input is never overwritten', async () => {
  const folder = scratchFolder();
  const lines = writeFile(folder, 'lines.jsonl', LINES.replace('\n', '\n{"resourceSpans":[{\n{"a" 1}\n'));
  const pretty = writeFile(folder, 'pretty.json', json(REQUESTS[0], 1).replace('"é"', 'oops'));
  const { code, stdout, stderr } = await cli(['simulate', lines, pretty]);
  const faultyLine =
    readFileSync(pretty, 'utf8')
      .split('\n')
      .findIndex((line) => line.includes('oops')) + 1;
  expect([code, stdout, stderr]).toEqual([
    1,
    expect.stringMatching(/of 3 spans/),
    expect.stringMatching(`lines.jsonl:2: invalid JSON.*\n.*lines.jsonl:3: .*\n.*pretty.json:${faultyLine}: `),
  ]);
  expect(await cli(['simulate', '--out', lines, lines])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/would overwrite an input/),
  });
});

test.skipIf(!hasCorpus)('simulate and the server keep the same spans of the demo capture', async () => {
  const backend = await httpBackend();
  const rules = ruleList([KEEP_ERRORS, { Name: 'rest', SampleRate: 10 }]);
  const node = await startTailrace({
    rules,
    config: { Exporters: [backend.exporter], Traces: { SendDelay: '30m', TraceTimeout: '30m' } },
  });
  for (const body of demoRequests()) await node.post(body);
  await node.stop();
  const out = join(node.folder, 'kept.jsonl');
  const { stdout } = await cli([
    'simulate',
    '-c',
    node.files.config,
    '-r',
    node.files.rules,
    '--json',
    '--out',
    out,
    DEMO_CAPTURE,
  ]);
  const simulated = readFileSync(out, 'utf8')
    .trim()
    .split('\n')
    .flatMap((line) => spansOf(otlpFromJson('traces', Buffer.from(line))));
  const weighed = (spans) =>
    spans
      .map(({ id, attributes }) => `${id} ${attributes.SampleRate}`)
      .sort()
      .join();
  expect(JSON.parse(stdout)).toMatchObject({
    traces: { seen: 13_211 },
    spans: { seen: 64_151, kept: backend.spans().length },
  });
  expect(weighed(simulated) === weighed(backend.spans())).toBe(true);
});

// Sends the demo capture to a real Collector and to tailrace under the same file, and compares the spans that they keep.
import { expect, test } from 'vitest';
import { Scanner } from '../../src/formats/scanner.js';
import { httpBackend } from '../support/backends.js';
import { scratchFolder } from '../support/cleanup.js';
import { demoRequests } from '../support/corpus.js';
import { decode, encode } from '../support/otlp.js';
import { freePort, launch, startTailrace, until, writeFile } from '../support/process.js';

const { COLLECTOR_BIN } = process.env;
if (!COLLECTOR_BIN)
  throw new Error('set COLLECTOR_BIN to a Collector with tail_sampling; bench/collector assembles one');

const policy = (type, block) => ({ name: type, type, [type]: block });
const text = (key, values, more = {}) => policy('string_attribute', { key, values, ...more });
const ottl = (...span) => policy('ottl_condition', { error_mode: 'ignore', span });
const errors = policy('status_code', { status_codes: ['ERROR'] });

/** The capture has no tracestate, flags or booleans to speak of, so one more request has. */
function withOddities([first, ...rest]) {
  const message = decode(first);
  for (const [index, span] of message.resourceSpans
    .flatMap(({ scopeSpans }) => scopeSpans.flatMap(({ spans }) => spans))
    .entries()) {
    span.traceState = ['', 'k=v', 'a=b,k=w', 'k=v,k=v', '', '', ''][index % 7];
    const value = [
      { boolValue: true },
      { boolValue: false },
      { stringValue: '7' },
      { stringValue: 'abc' },
      { intValue: 7 },
      { doubleValue: 7 },
    ][index % 23];
    if (value) span.attributes.push({ key: 'odd', value });
  }
  return [encode(message), ...rest];
}

const REQUESTS = withOddities(demoRequests());
const scanner = new Scanner();

const CASES = {
  latency: [policy('latency', { threshold_ms: 25 })],
  status_code: [errors],
  string_attribute: [
    text('service.name', ['cartservice', 'flagd']),
    { ...text('http.status_code', ['200']), name: 'other type' },
  ],
  'regex and invert_match': [
    text('http.url', ['/api/(cart|products)', '^$'], { enabled_regex_matching: true, invert_match: true }),
  ],
  numeric_attribute: [
    policy('numeric_attribute', { key: 'http.status_code', min_value: 300, max_value: 599 }),
    { ...policy('numeric_attribute', { key: 'odd', max_value: 3 }), name: 'zero' },
  ],
  boolean_attribute: [policy('boolean_attribute', { key: 'odd', value: false })],
  span_count: [policy('span_count', { min_spans: 4, max_spans: 9 })],
  trace_state: [policy('trace_state', { key: 'k', values: ['v'] })],
  trace_flags: [policy('trace_flags', undefined)],
  'and, not': [
    policy('and', { and_sub_policy: [text('service.name', ['frontend']), policy('not', { not_sub_policy: errors })] }),
  ],
  'always_sample, drop': [
    policy('always_sample', undefined),
    policy('drop', { drop_sub_policy: [errors, text('http.method', ['GET'])] }),
  ],
  composite: [
    policy('composite', {
      max_total_spans_per_second: 1e7,
      composite_sub_policy: [errors, policy('span_count', { min_spans: 12 })],
    }),
  ],
  'OTTL paths': [
    ottl(
      'kind == SPAN_KIND_CLIENT and attributes["http.status_code"] != 200 and attributes["http.status_code"] != nil',
      'IsRootSpan() and IsMatch(resource.attributes["service.name"], "^load") and span.name == "POST"',
      'scope.name == "flagd"',
    ),
  ],
  'OTTL conversions': [
    ottl(
      'Int(attributes["odd"]) == 1',
      'String(attributes["http.status_code"]) == "308"',
      'not (Double(attributes["odd"]) > 5.5) and attributes["odd"] != nil',
      'end_time - start_time > Duration("400ms")',
    ),
  ],
  'OTTL span events': [
    policy('ottl_condition', {
      spanevent: [
        'name == "exception" and span.status.code == STATUS_CODE_ERROR',
        'attributes["message.type"] == "SENT" and span.kind.string == "Server"',
      ],
    }),
  ],
};

async function keptBy(start) {
  const ids = [];
  const note = ({ body }) => {
    const { count, rows } = scanner.scan('traces', body);
    for (let row = 0; row < count * 8; row += 8) ids.push(rows.subarray(row, row + 4).join());
  };
  const { run, url } = await start((await httpBackend(note, { keep: false })).url);
  for (const body of REQUESTS)
    expect(
      (await fetch(`${url}/v1/traces`, { method: 'POST', body, headers: { 'content-type': 'application/x-protobuf' } }))
        .status,
    ).toBe(200);
  // Both decide what is waiting when they are stopped.
  await run.stop();
  return ids.sort();
}

test.each(Object.entries(CASES))('%s', async (name, policies) => {
  const address = `127.0.0.1:${await freePort()}`;
  const config = (endpoint) => ({
    receivers: { otlp: { protocols: { http: { endpoint: address } } } },
    processors: { tail_sampling: { decision_wait: '600s', policies }, batch: {} },
    exporters: { otlphttp: { endpoint, sending_queue: { enabled: false } } },
    service: {
      telemetry: { metrics: { level: 'none' } },
      pipelines: { traces: { receivers: ['otlp'], processors: ['tail_sampling', 'batch'], exporters: ['otlphttp'] } },
    },
  });
  const [theirs, ours] = await Promise.all([
    keptBy(async (backend) => {
      const run = launch(COLLECTOR_BIN, ['--config', writeFile(scratchFolder(), 'config.yaml', config(backend))]);
      await until('the Collector', () =>
        run.child.exitCode === null
          ? run.stderr.includes('Everything is ready')
          : Promise.reject(new Error(run.stderr)),
      );
      return { run, url: `http://${address}` };
    }),
    keptBy(async (Endpoint) => {
      const run = await startTailrace({
        rules: config(Endpoint),
        config: {
          Exporters: [{ Type: 'otlp-http', Endpoint }],
          Traces: { SendDelay: undefined, TraceTimeout: undefined },
        },
      });
      return { run, url: run.url };
    }),
  ]);
  console.log(`${name}: the Collector kept ${theirs.length} spans, tailrace ${ours.length}`);
  expect([ours.length, ours.find((id, index) => id !== theirs[index])]).toEqual([theirs.length, undefined]);
  expect(theirs.length > 0 && theirs.length < 64_151).toBe(true);
});

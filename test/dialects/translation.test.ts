import { basename } from 'node:path';
import { describe, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { loadRules } from '../../src/config/load-rules.js';
import { readSource } from '../../src/config/source.js';
import { convert } from '../../src/dialects/convert.js';
import { reviewRules } from '../../src/samplers/review.js';
import { httpBackend } from '../support/backends.js';
import { corpusFiles, hasCorpus } from '../support/corpus.js';
import { request, span } from '../support/otlp.js';
import { cli, startTailrace } from '../support/process.js';
import { asSource, rig, times, total } from '../support/rig.js';

const converted = (content, environment = {}) => convert(asSource('in.yaml', content), environment);
const policy = (type, block = undefined, name = type) => ({ name, type, [type]: block });
const collector = (...policies) => ({ tail_sampling: { policies } });
const percent = (sampling_percentage, hash_salt = undefined) =>
  policy('probabilistic', { sampling_percentage, hash_salt }, `p${sampling_percentage}${hash_salt}`);
const ottl = (condition, context = 'span') => policy('ottl_condition', { [context]: [condition] });

async function kept(content, spans, envelope) {
  const node = rig({ rules: converted(content).text, config: { Traces: { MaxExpiredTraces: 1e6 } } });
  node.send(spans, envelope);
  await node.run(2300, 1100);
  return node.spans();
}
const keeps = async (content, options, envelope) =>
  (await kept(content, [options].flat().map(span), envelope)).length > 0;
const x = (value) => ({ attributes: { x: value } });

// biome-ignore format: a table
test.each([
  [policy('latency', { threshold_ms: 100 }), { durationMs: 100.9 }, false],
  [policy('latency', { threshold_ms: 100 }), { durationMs: 101 }, true],
  [policy('string_attribute', { key: 'x', values: ['1', '2'] }), x(1), false],
  [policy('string_attribute', { key: 'service.name', values: ['shop'] }), { attributes: { 'service.name': 'own' } }, true],
  [policy('string_attribute', { key: 'x', values: ['a'] }), { events: [x('a')] }, false],
  [policy('string_attribute', { key: 'x', values: ['a'], invert_match: true }), [x('a'), x('b')], false],
  [policy('string_attribute', { key: 'x', values: ['a'], invert_match: true }), {}, true],
  [policy('numeric_attribute', { key: 'x', min_value: 0, max_value: 10 }), x(-6), true],
  [policy('numeric_attribute', { key: 'x', min_value: 1, max_value: 10 }), [x(0), x(11), x({ doubleValue: 5 })], false],
  [policy('boolean_attribute', { key: 'x', value: false }), x('true'), true],
  [policy('span_count', { min_spans: 2 }), { events: [{}] }, false],
  [policy('trace_state', { key: 'k', values: ['v'] }), { traceState: 'a=b, k=v' }, true],
  [policy('trace_state', { key: 'k', values: ['v'] }), { traceState: 'k=v,k=v' }, false],
  [policy('trace_flags'), { flags: 257 }, true],
  [ottl('attributes["x"] != "200"'), x(200), true],
  [ottl('attributes["x"] == nil and 500 <= attributes["y"]'), { attributes: { y: 500.5 } }, true],
  [ottl('not (kind == SPAN_KIND_SERVER or span.status.code == STATUS_CODE_ERROR)'), { kind: 2 }, false],
  [ottl('Int(attributes["x"]) > 4'), x('5'), true],
  [ottl('not Double(attributes["x"]) > 4.5'), x('abc'), false],
  [ottl('not Double(attributes["x"]) > 4.5'), x('1'), true],
  [ottl('(end_time - start_time) >= Duration("1s")'), { durationMs: 1000 }, true],
  [ottl('IsMatch(attributes["x"], "^5\\\\d") == true and scope.name == "test"'), x(503), true],
  [ottl('name != "a"', 'spanevent'), {}, false],
  [ottl('name == "a" and span.name == "work"', 'spanevent'), { events: [{ name: 'a' }] }, true],
])('the Collector, case %#', async (given, spans, expected) => {
  expect(await keeps(collector(given), spans)).toBe(expected);
});

const and = (...and_sub_policy) => policy('and', { and_sub_policy });
const drop = (...drop_sub_policy) => policy('drop', { drop_sub_policy });

test.each([
  ['the larger of two under one salt', [percent(10), percent(30)], 0.3],
  ['either of two salts', [percent(20, 'a'), percent(50, 'b')], 0.6],
  ['both of two salts', [and(percent(50, 'a'), percent(40, 'b'))], 0.2],
  ['what a drop by chance leaves', [percent(50), drop(percent(30))], 0.2],
])('keeps the share of %s, with true weights', async (_, policies, share) => {
  const spans = await kept(
    collector(...policies),
    times(4000, (trace) => span({ trace })),
  );
  expect(Math.abs(spans.length / 4000 - share)).toBeLessThan(0.025);
  expect(spans[0].attributes.SampleRate).toBeCloseTo(1 / share);
});

test("a composite's sub-policies keep to their shares, and its excess is left to other policies", async () => {
  const composite = policy('composite', {
    max_total_spans_per_second: 100,
    composite_sub_policy: [policy('status_code', { status_codes: ['ERROR'] }), policy('always_sample')],
    rate_allocation: [{ policy: 'status_code', percent: 29 }],
  });
  const spans = times(400, (trace) => span({ trace, error: trace % 2 === 0, name: trace === 398 ? 'vip' : 'work' }));
  const counts = async (...others) =>
    ((list) => [list.filter(({ raw }) => raw.status).length, list.length])(
      await kept(collector(composite, ...others), spans),
    );
  expect([await counts(), await counts(ottl('name == "vip"'))]).toEqual([
    [28, 78],
    [29, 79],
  ]);
});

test.each([
  [
    ottl('Len(name) > 3'),
    /^in.yaml:\d+: policy "ottl_condition": span condition 'Len\(name\) > 3' cannot be translated: the function Len/,
  ],
  [ottl('attributes["a"] == attributes["b"]'), /compared with a constant/],
  [ottl('attributes["a"] * 2 > 1'), /arithmetic with \*/],
  [and(policy('latancy', {})), /policy "and \/ latancy": type "latancy" .* Did you mean "latency"/],
  [policy('latency', { treshold_ms: 1 }), /treshold_ms is not a known key/],
  [policy('not', { not_sub_policy: percent(10) }), /policy "not": not cannot be translated around a probabilistic/],
  [percent('${env:UNSET}'), /the variable UNSET, which is not set/],
])('an error names the policy and the construct, case %#', (given, message) => {
  expect(() => converted(collector(given))).toThrow(message);
});

test('finds the processor in any wrapping, and comments on what belongs in the config', () => {
  const block = { decision_wait: '${env:WAIT:-7s}', policies: [percent('${env:SHARE}')] };
  const whole = {
    processors: { 'tail_sampling/unused': { policies: [] }, 'tail_sampling/main': block },
    exporters: { loadbalancing: { resolver: { dns: { hostname: 'gateway.svc' } } } },
    service: { pipelines: { traces: { processors: ['tail_sampling/main'] } } },
  };
  const resource = `kind: Namespace\n---\n${stringify({ spec: { config: stringify(whole) } })}`;
  for (const content of [block, whole, { gateway: { config: whole } }, resource])
    expect(converted(content, { SHARE: '4' }).text).toMatch(/TraceTimeout: 7s.*SampleRate: 25\n/s);
  expect(converted(whole, { SHARE: '4' }).text).toContain('PeerManagement: {Type: dns, Peers: [gateway.svc]}');
  expect(() => converted({ ...whole, service: null })).toThrow(/tail_sampling\/unused, tail_sampling\/main: pick one/);
});

const fluent = (...conditions) => ({
  pipeline: { inputs: [{ processors: { traces: [{ name: 'sampling', type: 'tail', conditions }] } }] },
});

// biome-ignore format: a table
test.each([
  [{ type: 'latency', threshold_ms_low: 2, threshold_ms_high: 9 }, { durationMs: 2.9 }, { durationMs: 5 }],
  [{ type: 'span_count', min_spans: 2, max_spans: 2 }, [{}, {}], {}],
  [{ type: 'status_code', status_codes: ['error'] }, { error: true }, {}],
  [{ type: 'string_attribute', key: 'x', match_type: 'exists' }, x(''), x(1)],
  [{ type: 'string_attribute', key: 'x', match_type: 'regex', values: ['^a'] }, x('ab'), x('ba')],
  [{ type: 'numeric_attribute', key: 'x', min_value: 1, max_value: 2 }, x(1.5), [x(0), x(3), x('1')]],
  [{ type: 'boolean_attribute', key: 'x', value: false }, x(false), x('false')],
  [{ type: 'trace_state', values: ['a=b'] }, { traceState: 'c=d, a=b' }, { traceState: 'a=c' }],
])('Fluent Bit: %j', async (condition, matching, other) => {
  expect([await keeps(fluent(condition), matching), await keeps(fluent(condition), other)]).toEqual([true, false]);
});

test('Fluent Bit: probabilistic, and no conditions', async () => {
  expect(
    converted({ name: 'sampling', type: 'probabilistic', sampling_settings: { sampling_percentage: 40 } }).text,
  ).toContain('SampleRate: 2.5');
  expect([await keeps({ name: 'sampling', type: 'tail' }, {}), await keeps(fluent(), {})]).toEqual([true, false]);
});

test("Sumo Logic: three stages within their budgets, and the leftover does not crowd out a filter's", async () => {
  const cascading_filter = {
    spans_per_second: 50,
    probabilistic_filtering_rate: 10,
    trace_reject_filters: [{ name: 'health', name_pattern: 'health.*' }],
    trace_accept_filters: [
      { name: 'rest', spans_per_second: -1 },
      {
        name: 'errors',
        spans_per_second: 20,
        properties: { min_number_of_errors: 1 },
        attributes: [{ key: 'service.name', values: ['shop'] }],
      },
    ],
  };
  const node = rig({
    rules: converted({ cascading_filter }).text,
    config: { RefineryTelemetry: { AddRuleReasonToTrace: true } },
  });
  for (let second = 0; second < 3; second++) {
    node.send(
      times(200, (n) =>
        span({ trace: `${second}/${n}`, name: n < 5 ? 'healthz' : `second ${second}`, error: n >= 170 }),
      ),
    );
    await node.run(1000);
  }
  await node.run(3000);
  const last = node.spans().filter(({ name }) => name === 'second 2');
  const by = (name) =>
    total(last, ({ attributes }) => Number(attributes['meta.refinery.reason'] === `rules/trace/${name}`));
  expect([by('probabilistic'), by('errors'), by('rest'), node.spans().some(({ name }) => name === 'healthz')]).toEqual([
    10,
    20,
    20,
    false,
  ]);
});

describe.skipIf(!hasCorpus)('the corpus', () => {
  const environment = Object.fromEntries(
    ['SPANS_PER_SEC', 'API_PERCENT', 'BATCH_PERCENT', 'BASELINE_PERCENT'].map((name, index) => [
      `TAIL_SAMPLING_${name}`,
      String(80 / (index + 1)),
    ]),
  );
  test.each(['collector', 'fluent-bit', 'cascading-filter'].flatMap(corpusFiles).map((file) => [basename(file), file]))(
    '%s',
    async (name, file) => {
      const source = await readSource(file);
      if (name.includes('invalid'))
        return expect(() => convert(source, environment)).toThrow(/:\d+: policy "com-ottl".*a string is not closed/);
      for (const instance of name === 'sumo-testdata.yaml'
        ? ['cascading_filter/1', 'cascading_filter/2']
        : [undefined]) {
        const { text } = convert(source, environment, instance);
        expect(loadRules([asSource('rules.yaml', text)], { review: reviewRules }).warnings).toEqual([]);
      }
    },
  );
});

test('the command prints rules, and -r runs the file with its wait', async () => {
  const content = {
    tail_sampling: { decision_wait: '1s', policies: [policy('status_code', { status_codes: ['ERROR'] }, 'my errors')] },
  };
  expect(await cli(['convert', '-'], { input: stringify(content) })).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^# Converted from tail_sampling.*- Name: my errors/s),
  });
  const backend = await httpBackend();
  const node = await startTailrace({
    rules: content,
    config: { Exporters: [backend.exporter], Traces: { SendDelay: undefined, TraceTimeout: undefined } },
  });
  await node.post(request([span({ trace: 1, parent: true, error: true }), span({ trace: 2 })]));
  await expect.poll(() => backend.spans().length).toBe(1);
});

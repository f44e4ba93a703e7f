import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { describe, expect, test } from 'vitest';
import { referenceFiles } from '../../scripts/reference-pages.js';
import { configSchema } from '../../src/config/config-schema.js';
import { memoryLimitOf } from '../../src/config/derived.js';
import { toWritten } from '../../src/config/describe.js';
import { loadConfig } from '../../src/config/load-config.js';
import { loadRules } from '../../src/config/load-rules.js';
import { formatProblem } from '../../src/config/problems.js';
import { rulesSchema } from '../../src/config/rules-schema.js';
import { readSource } from '../../src/config/source.js';
import { reviewRules } from '../../src/samplers/review.js';
import { corpusFiles, hasCorpus } from '../support/corpus.js';
import { span } from '../support/otlp.js';
import { asSource, rig } from '../support/rig.js';

const configOf = (text, options) => loadConfig([asSource('config.yaml', text)], options);
const withRule = (lines) =>
  `RulesVersion: 2\nSamplers:\n  __default__:\n    RulesBasedSampler:\n      Rules:\n        - Name: r\n${lines.map((line) => `          ${line}\n`).join('')}`;
const withCondition = (...lines) =>
  withRule(['SampleRate: 1', 'Conditions:', '  - Field: x', ...lines.map((line) => `    ${line}`)]);
const rulesOf = (text) => loadRules([asSource('rules.yaml', text)], { review: reviewRules });

describe('an error names file, line, cause and mend', () => {
  test.each([
    [
      withCondition('Operator: contians', 'Value: a'),
      /^rules.yaml:10: .*Conditions\[0\].Operator cannot be "contians".* Did you mean "contains"\?$/,
    ],
    [
      withCondition('Operator: matches', "Value: '(a'"),
      /^rules.yaml:11: .*Value is not a valid pattern .*missing closing \).*RE2/,
    ],
    [withCondition('Operator: =', 'Value: [1]'), /^rules.yaml:11: .*use the operator "in"/],
    [withCondition('Operator: =', 'Valeu: 1'), /^rules.yaml:11: .*Valeu is not a known key. Did you mean "Value"\?/],
    [withCondition('Operator: >='), /^rules.yaml:10: is not valid YAML .*quote values/],
    [withCondition('Operator: !=', 'Value: 1'), /^rules.yaml:10: .*must be quoted, as in '!='/],
    [withRule(['SampleRate: 0.1']), /^rules.yaml:7: .*10% is 10/],
    [withRule(['Sampler:', '  DeterministicSampler:', '    SampleRate: 0']), /^rules.yaml:9: .*at least 1/],
    [
      withRule(['Sampler:', '  EMAThroughputSampler:', '    FieldList: [x]']),
      /^rules.yaml:8: .*GoalThroughputPerSec needs a value/,
    ],
    ['RulesVersion: 2\nSamplers:\n  __default__:\n', /^rules.yaml:3: .*needs a sampler/],
    [
      'RulesVersion: 2\nSamplers:\n  prod:\n    DeterministicSampler: {SampleRate: 1}\n',
      /^rules.yaml:2: .*needs a target named __default__/,
    ],
  ])('in rules %#', (text, message) => {
    expect(() => rulesOf(text)).toThrow(message);
  });

  test.each([
    ['Traces:\n  SendDelay: 2', /^config.yaml:2: Traces.SendDelay must be a duration with a unit/],
    ['Traces:\n  SendDlay: 2s', /^config.yaml:2: Traces.SendDlay is not a known key. Did you mean "SendDelay"\?$/],
    ['Network:\n  ListenAddr: 4318', /^config.yaml:2: Network.ListenAddr must be a host and port/],
    ['Exporters:\n  - Type: otlp-http', /^config.yaml:2: Exporters\[0\].Endpoint is needed/],
    ['Exporters:\n  - Type: console\n  - Type: console', /^config.yaml:3: .*give each its own/],
    [
      'Exporters:\n  - Type: otlp-http\n    Endpoint: http://localhost:8080',
      /^config.yaml:3: .*tailrace's own address/,
    ],
    [{ Exporters: [{ Type: 'console', Headers: { 'x+y': 'a' } }] }, /Headers.x\+y must be a header's name/],
    [
      { Exporters: [{ Type: 'console', Headers: { x: 'a\tb' } }] },
      /Headers.x must be one line of ASCII text, without tabs/,
    ],
    [{ Network: { AdditionalHeaders: { Expect: 'x' } } }, /AdditionalHeaders.Expect is set by tailrace/],
    [{ Network: { ForwardHeaders: ['x-a', 'x|b'] } }, /ForwardHeaders\[1\] must be a header's name/],
    [{ Network: { ForwardHeaders: ['Content-Length'] } }, /ForwardHeaders\[0\] is set by tailrace/],
    [{ PeerManagement: { Peers: ['a:8081', 'http://b:80811'] } }, /Peers\[1\] must be an address/],
    [{ Exporters: [{ Type: 'otlp-grpc', Endpoint: 'a:431777' }] }, /Endpoint must be a URL.*port below 65536/],
  ])('in a config %#', (text, message) => {
    expect(() => configOf(text)).toThrow(message);
  });
});

test('valid rules that are unlikely to be meant earn a warning each', () => {
  const warnings = (text) => rulesOf(text).warnings.map(formatProblem);
  expect(warnings(withRule([]))).toEqual([
    expect.stringMatching(/^rules.yaml:6: .*no Sampler, Drop or SampleRate, so it drops/),
  ]);
  expect(warnings(withCondition('Operator: not-in', 'Value: [a]'))).toEqual([
    expect.stringMatching(/^rules.yaml:9: .*an item without x.*MatchAbsentFields: true/),
  ]);
  expect(warnings(withCondition('Operator: ">"', 'Value: "500"'))).toEqual([expect.stringMatching(/compares text/)]);
  expect(warnings(withCondition('Operator: in', 'Value: [a]'))).toEqual([]);
  expect(warnings(readFileSync('rules.example.yaml', 'utf8'))).toEqual([]);
});

test('durations, sizes and zeros read as in Refinery', () => {
  const { config } = configOf({
    Traces: { SendDelay: '1m30s', TraceTimeout: '1.5h', SpanLimit: 0 },
    Collection: { AvailableMemory: '1.5Gi', MaxAlloc: '2_000kb' },
  });
  expect(config.Traces).toMatchObject({ SendDelay: 90_000, TraceTimeout: 5_400_000, SpanLimit: 32_000 });
  expect(config.Collection).toMatchObject({ AvailableMemory: 1.5 * 2 ** 30, MaxAlloc: 2_000_000 });
});

test.each([
  ['1.1s', 1100],
  ['1500500us', 1501],
  ['1ns', 1],
  ['8760h', 2 ** 31 - 1],
])('the duration %s is one that a timer takes', (Timeout, ms) => {
  expect(configOf({ Exporters: [{ Type: 'console', Timeout }] }).config.Exporters[0].Timeout).toBe(ms);
});

test('a size that lacks its unit earns a warning', () => {
  expect(configOf('Collection:\n  MaxAlloc: 512').warnings.map(formatProblem)).toEqual([
    'config.yaml:2: Collection.MaxAlloc is only 512 bytes: give it a unit, as in 512MiB',
  ]);
});

test.each([
  [{ AvailableMemory: '1GB', MaxMemoryPercentage: 50 }, 500e6],
  [{ MaxAlloc: '300MB' }, 300e6],
  [{}, 0.75 * 896 * 2 ** 20],
])('the memory limit of %j in a container of 1 GiB', (Collection, limit) => {
  expect(memoryLimitOf(configOf({ Collection }).config, 2 ** 30)).toBe(limit);
});

test('a written config reads back the same', () => {
  const { config } = configOf({
    Traces: { SendDelay: '1500ms' },
    Exporters: [{ Type: 'file', Path: 'x', Timeout: '2s' }],
  });
  expect(configOf(toWritten(configSchema, config)).config).toEqual(config);
});

describe.skipIf(!hasCorpus)('the rules of the corpus', () => {
  test.each(corpusFiles('refinery-rules').map((file) => [basename(file), file]))(
    '%s loads, runs and reads back',
    async (_, file) => {
      const { rules } = loadRules([await readSource(file)], { review: reviewRules });
      const written = toWritten(rulesSchema, rules);
      expect(rulesOf(written).rules).toEqual(rules);
      const { send, run, engine } = rig({ rules: written, config: { General: { TargetField: 'target' } } });
      const targets = Object.keys(rules.Samplers);
      send(targets.map((target) => span({ trace: target, attributes: { target } })));
      await run(3000);
      expect(engine.judge.tally.traces.withRoot).toBe(targets.length);
    },
  );
});

test.each(Object.entries(referenceFiles()))('%s is what `npm run docs` writes', (file, content) => {
  expect(readFileSync(file, 'utf8')).toBe(content);
});

import { expect, test } from 'vitest';
import { loadConfig } from '../../src/config/load-config.js';
import { loadRules } from '../../src/config/load-rules.js';
import { asSource } from '../support/rig.js';

const RULES = `RulesVersion: 2
Samplers:
  __default__:
    RulesBasedSampler:
      Rules:
        - Name: café
          SampleRate: 50000
          Conditions: {Field: size, Operator: '>', Value: 50000}
`;

const rulesOf = (bytes) => loadRules([{ ...asSource('rules.yaml', ''), bytes: Buffer.from(bytes) }]).rules;
const utf16 = (text) => Buffer.from(text, 'utf16le');

test.each([
  ['a byte-order mark', `\ufeff${RULES}`],
  ['UTF-16', utf16(`\ufeff${RULES}`)],
  ['UTF-16, big-endian', utf16(`\ufeff${RULES}`).swap16()],
  ['UTF-16 without a mark', utf16(RULES)],
  ['CRLF', RULES.replaceAll('\n', '\r\n')],
  ['quoted numbers', RULES.replace(': 2', ': "2"').replace('Rate: 50000', "Rate: '50000'")],
  ['grouped digits', RULES.replaceAll('50000', '50_000')],
])('rules with %s read the same', (_, bytes) => {
  expect(rulesOf(bytes)).toEqual(rulesOf(RULES));
});

test.each([
  ['tabs', RULES.replace('  __default__', '\t__default__'), /^rules.yaml:3: a tab is used to indent.*use spaces/],
  ['a duplicate key', `${RULES}          SampleRate: 2\n`, /^rules.yaml:9: this key already stands/],
  [
    'wrong letter case',
    RULES.replace('SampleRate', 'samplerate'),
    /^rules.yaml:7: .*Did you mean "SampleRate"\? Letter case matters/,
  ],
  ['a code fence', `\`\`\`yaml\n${RULES}`, /^rules.yaml:1: has a Markdown code fence/],
  ['a no-break space', RULES.replace('Name: ', 'Name:\u00a0'), /^rules.yaml:6: has a no-break space/],
  ['nothing in them', '\n', /^rules.yaml: is empty/],
  ['a legacy code page', Buffer.from(RULES, 'latin1'), /^rules.yaml:6: .*save the file as UTF-8/],
])('rules with %s are told why not', (_, bytes, message) => {
  expect(() => rulesOf(bytes)).toThrow(message);
});

test('aliases work, until they would expand without end', () => {
  const load = (text) => loadConfig([asSource('config.yaml', text)]).config;
  expect(load('Traces:\n  SendDelay: &wait 7s\n  TraceTimeout: *wait').Traces.TraceTimeout).toBe(7000);
  const levels = Array.from(
    { length: 10 },
    (_, level) => `a${level + 1}: &a${level + 1} [${Array(9).fill(`*a${level}`)}]`,
  );
  for (const text of [['a0: &a0 x', ...levels].join('\n'), 'a: &a [*a]'])
    expect(() => load(text)).toThrow(/aliases that cannot be expanded/);
});

test('an error never shows a secret', () => {
  for (const text of [
    'AccessKeys:\n  SendKey: "s3cret key"',
    'AccessKeys:\n  SendKey: s3cret: x',
    'AccessKeys:\n  SendKey: *s3cret',
    'Exporters:\n  - Type: otlp-http\n    Endpoint: u:s3cret@host/',
  ]) {
    expect(() => loadConfig([asSource('config.yaml', text)])).toThrow(/^(?!.*s3cret)config.yaml/s);
  }
});

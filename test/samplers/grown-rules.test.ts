import { resolve } from 'node:path';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { RULES_OPTIONS } from '../../src/cli/options.js';
import { loadSettings } from '../../src/config/settings.js';
import { httpBackend } from '../support/backends.js';
import { scratchFolder } from '../support/cleanup.js';
import { request, START_NANOS, span } from '../support/otlp.js';
import { startTailrace, writeFile } from '../support/process.js';
import { everyTrace, oneIn, rig, ruleList, settingsOf, times, total } from '../support/rig.js';

const is = (Field, Value) => ({ Field, Operator: '=', Value });
const TRACE = [
  span({ durationMs: 10, attributes: { a: 1 } }),
  span({
    parent: true,
    error: true,
    attributes: { b: 2 },
    events: [{}],
    endTimeUnixNano: String(START_NANOS + 12_500_001n),
  }),
];

test.each([
  [{ Any: [is('a', 9), is('b', 2)] }, true],
  [{ Not: is('a', 1) }, false],
  [{ Not: [is('a', 1), is('b', 9)] }, true],
  [{ Scope: 'span', Not: is('a', 1) }, true],
  [{ All: [is('a', 1), { Any: [is('b', 2)] }] }, true],
  [{ Scope: 'span', All: [is('a', 1), is('b', 2)] }, false],
  [
    {
      All: [
        is('?.NUM_SPANS', 2),
        is('?.NUM_ERRORS', 1),
        is('?.DURATION_MS', 12.500001),
        { Field: '?.NUM_BYTES', Operator: '>', Value: 100 },
      ],
    },
    true,
  ],
  [{ ...is('?.span.attributes.a', 1), Type: 'float' }, false],
])('%j is %s', async (condition, expected) => {
  const { send, run, spans } = rig({ rules: ruleList([{ SampleRate: 1, Conditions: [condition] }, { Drop: true }]) });
  send(TRACE);
  await run(2300);
  expect(spans().length > 0).toBe(expected);
});

test.each([
  [{ Any: [{ Field: 'a', Operator: 'eq' }] }, /Conditions\[0\].Any\[0\].Operator cannot be "eq"/],
  [{ Any: [], ...is('a', 1) }, /cannot stand beside Any/],
  [is('?.NUM_SPAN', 1), /Did you mean "\?.NUM_SPANS"/],
])('%j is refused', (condition, message) => {
  expect(() => settingsOf({}, ruleList([{ Drop: true, Conditions: [condition] }]))).toThrow(message);
});

async function keptEachSecond(rules, arrivals) {
  const node = rig({ rules, config: { Traces: { SendDelay: '100ms' } } });
  for (const [second, count] of arrivals.entries()) {
    node.send(times(count, (n) => span({ trace: `${second}/${n}`, name: String(second) })));
    await node.run(1000);
  }
  return {
    spans: node.spans(),
    counts: arrivals.map((_, second) => node.spans().filter(({ name }) => name === String(second)).length),
  };
}

test("a limit slides as Fluent Bit's does, and erases the threshold", async () => {
  const { counts, spans } = await keptEachSecond(ruleList([{ Limit: { Rate: 5 } }]), [1, 3, 5, 7, 3, 4, 7]);
  expect(counts).toEqual([1, 3, 5, 7, 3, 4, 6]);
  expect(spans[0]).toMatchObject({ traceState: '', attributes: { SampleRate: 1 } });
});

test('an excess that falls to a fractional rate keeps totals true', async () => {
  const { spans } = await keptEachSecond(
    ruleList([{ Limit: { Rate: 6000, Unit: 'bytes', Window: 1, Excess: 'next' } }, { SampleRate: 2.5 }]),
    [2000, 2000],
  );
  expect(new Set(spans.map(({ attributes }) => attributes.SampleRate))).toEqual(new Set([1, 2.5]));
  expect(Math.abs(total(spans, ({ attributes }) => attributes.SampleRate) - 4000)).toBeLessThan(250);
});

test('the example plugin sets rates by plan', async () => {
  const { rules } = await loadSettings({ ...RULES_OPTIONS, rulesLocations: [resolve('config/plugin/rules.yaml')] });
  const node = rig({ settings: { ...settingsOf({}, oneIn(1)), rules } });
  node.send([
    span({ trace: 'r', events: [{ name: 'retry' }] }),
    ...times(600, (trace) =>
      span({ trace, attributes: { 'customer.plan': ['enterprise', 'team', 'free'][trace % 3] } }),
    ),
  ]);
  await node.run(2300);
  expect(
    new Set(node.spans().map(({ attributes }) => `${attributes['customer.plan']} ${attributes.SampleRate}`)),
  ).toEqual(new Set(['undefined 1', 'enterprise 1', 'team 5', 'free 50']));
});

test('a plugin that throws or returns nonsense gets the fallback rate, and is counted and logged', async () => {
  const [backend, folder] = [await httpBackend(), scratchFolder()];
  const answers =
    "({ throws: () => null.x, low: () => ({ oneIn: 0.5 }), nothing() {}, async later() { throw new Error('x'); } })";
  writeFile(folder, 'bad.mjs', `export default () => ({ rate: (trace) => ${answers}[trace.root.name]() });`);
  const node = await startTailrace({
    folder,
    config: { Exporters: [backend.exporter] },
    rules: ruleList([{ Name: 'own', Sampler: { PluginSampler: { Module: './bad.mjs' } } }]),
  });
  await node.post(request(['throws', 'low', 'nothing', 'later'].map((name) => span({ trace: name, name }))));
  await expect.poll(() => backend.spans().length).toBe(4);
  expect([(await node.metrics())('tailrace_plugin_faults_total'), node.stdout]).toEqual([
    4,
    expect.stringContaining('a plugin failed'),
  ]);
});

test('rules from a URL cannot load code, and a module that gives no sampler is named', async () => {
  const rules = everyTrace({ PluginSampler: { Module: resolve('config/plugin/by-plan.mjs') } });
  const remote = await httpBackend(({ url }) => ({
    body: url === '/respelt' ? stringify(rules).replace('PluginSampler', 'pluginsampler') : stringify(rules),
  }));
  for (const [path, lenient] of [
    ['/', false],
    ['/respelt', true],
  ]) {
    await expect(loadSettings({ ...RULES_OPTIONS, lenient, rulesLocations: [remote.url + path] })).rejects.toThrow(
      /rules that come from a URL/,
    );
  }
  const folder = scratchFolder();
  writeFile(folder, 'empty.mjs', 'export const x = 1;');
  const local = writeFile(folder, 'rules.yaml', everyTrace({ PluginSampler: { Module: 'empty.mjs' } }));
  await expect(loadSettings({ ...RULES_OPTIONS, rulesLocations: [local] })).rejects.toThrow(
    /rules.yaml:5: the module .*empty.mjs cannot be used: its default export/,
  );
});

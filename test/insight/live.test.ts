import { expect, test } from 'vitest';
import { otlpToJson } from '../../src/formats/otlp/to-json.js';
import { CHROMIUM, newPage } from '../support/browser.js';
import { request, span, traceId } from '../support/otlp.js';
import { launch, QUERY_TOKEN, startTailrace, until } from '../support/process.js';
import { KEEP_ERRORS, ruleList, times } from '../support/rig.js';

const HOSTILE = '<img src=x onerror="document.title=1">';
const RULES = ruleList([
  KEEP_ERRORS,
  { Name: 'noise', Drop: true, Conditions: [{ Field: 'name', Operator: '=', Value: 'ping' }] },
  { Name: 'rest', Sampler: { DynamicSampler: { SampleRate: 1, FieldList: ['name'] } } },
  { Name: 'too late', Drop: true },
]);

async function start() {
  const node = await startTailrace({
    rules: RULES,
    config: { Exporters: [{ Type: 'console' }], Traces: { TraceTimeout: '1m' } },
  });
  await node.post(
    request([
      span({ trace: 'bad', error: true }),
      span({ trace: 'ping', name: 'ping' }),
      span({ trace: 'open', parent: true }),
      ...times(200, (trace) => span({ trace, name: HOSTILE })),
    ]),
  );
  await expect.poll(async () => (await node.metrics())('tailrace_spans_exported_total')).toBe(201);
  return { node, get: async (path, init) => (await node.query(path, init)).json() };
}

test('a trace can be looked up in any state, and explained without a trace of that', async () => {
  const { get } = await start();
  const reports = await Promise.all(
    ['bad', 'ping', 'open', 'never', 1].map((trace) => get(`/trace/${traceId(trace)}`)),
  );
  expect(reports).toMatchObject([
    { state: 'kept', reason: 'rules/trace/errors', rate: 1, spans: 1, decidedAt: expect.stringMatching(/^20/) },
    { state: 'dropped', reason: 'rules/trace/noise', rate: 0 },
    { state: 'buffered', spans: 1 },
    { state: 'unknown' },
    { state: 'kept', key: `${HOSTILE}•,` },
  ]);

  const before = await get('/stats');
  const body = JSON.stringify(otlpToJson('traces', request([span({ name: 'new' })])));
  expect(await get('/explain', { method: 'POST', body })).toMatchObject({
    kept: true,
    key: 'new•,',
    rules: [
      { name: 'errors', matched: false, conditions: [{ condition: 'error exists', values: [] }] },
      { name: 'noise', matched: false, conditions: [{ condition: 'name = "ping"', values: ['new'] }] },
      { name: 'rest', decides: true },
      { name: 'too late', matched: true, decides: false },
    ],
  });
  expect((await get('/explain?target=other', { method: 'POST', body })).target).toBe('other');
  expect((await get('/explain', { method: 'POST', body: '{"resourceSpans":[]}' })).error).toMatch(/0 traces/);
  const counts = ({ rules }) => rules.map(({ target, traces, keys }) => [target, traces, keys?.top]);
  expect(counts(await get('/stats'))).toEqual(counts(before));
});

test.skipIf(!CHROMIUM)(
  'the page asks for the token, works by keyboard, keeps text as text, and asks nobody else for anything',
  async () => {
    const { node } = await start();
    const page = await newPage();
    const [hosts, errors] = [new Set(), []];
    page.on('request', (each) => hosts.add(new URL(each.url()).host)).on('pageerror', (error) => errors.push(error));
    const type = async (text) => {
      await page.keyboard.press('ControlOrMeta+A');
      await page.keyboard.type(text);
      await page.keyboard.press('Enter');
    };

    await page.goto(node.url);
    await page.getByLabel('Query token').waitFor();
    await type('wrong');
    await page.getByText('That is not the token.').waitFor();
    expect(await page.locator('main').isVisible()).toBe(false);
    await type(QUERY_TOKEN);
    await page.getByRole('row', { name: /^errors .* all all$/ }).waitFor();
    expect(await page.locator('#keys td').first().textContent()).toBe(`${HOSTILE}•,`);
    expect(await page.locator('#advice').textContent()).toMatch(/"too late" .* "\w+" takes them first/);

    await page.getByLabel('Trace', { exact: true }).focus();
    await type(traceId('ping'));
    await page.getByText('rules/trace/noise').waitFor();
    expect([
      await page.locator('img').count(),
      await page.locator('canvas').count(),
      await page.title(),
      [...hosts],
      errors,
    ]).toEqual([0, 1, 'tailrace', [node.http], []]);

    const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    const light = await background();
    await page.emulateMedia({ colorScheme: 'dark' });
    expect(await background()).not.toBe(light);
    await node.stop();
    await page.getByText('No answer').waitFor();
  },
);

test('the demo prints an address behind which there is traffic', async () => {
  const demo = launch(process.execPath, ['scripts/demo.mjs']);
  try {
    const [, url, token] = await until('the address', () => /Open (\S+)\/ui#token=(\w+)/.exec(demo.stdout));
    const stats = async () =>
      (await fetch(`${url}/query/stats`, { headers: { authorization: `Bearer ${token}` } })).json();
    await expect.poll(async () => (await stats()).spans.waiting).toBeGreaterThan(0);
  } finally {
    await demo.stop();
  }
});

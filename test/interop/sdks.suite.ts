import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, test, vi } from 'vitest';
import { newPage } from '../support/browser.js';
import { onCleanUp, scratchFolder } from '../support/cleanup.js';
import { freePort, launch, startTailrace, until, writeFile } from '../support/process.js';
import { KEEP_ERRORS, ruleList } from '../support/rig.js';
import { browserBundle, collectorBinary, INSTALL_MS, jaegerBinary, SENDER_COMMANDS } from './install.js';

vi.setConfig({ testTimeout: INSTALL_MS });

const rules = ruleList([
  KEEP_ERRORS,
  { Name: 'health', Drop: true, Conditions: [{ Field: 'root.name', Operator: '=', Value: 'health' }] },
  { Name: 'rest', SampleRate: 4 },
]);
const address = async () => `127.0.0.1:${await freePort()}`;

/** Jaeger and the Collector are configured alike. */
async function startPipeline(binary, { exporters, extensions = {} }) {
  const [http, grpc] = [await address(), await address()];
  const config = {
    receivers: { otlp: { protocols: { http: { endpoint: http }, grpc: { endpoint: grpc } } } },
    exporters,
    extensions,
    service: {
      extensions: Object.keys(extensions),
      telemetry: { metrics: { level: 'none' } },
      pipelines: { traces: { receivers: ['otlp'], exporters: Object.keys(exporters) } },
    },
  };
  const file = writeFile(scratchFolder(), 'config.yaml', config);
  const run = launch(binary, ['--config', file], { env: { OTEL_TRACES_SAMPLER: 'always_off' } });
  await until(binary, () =>
    run.child.exitCode === null ? run.stderr.includes('Everything is ready') : Promise.reject(new Error(run.stderr)),
  );
  return { http, grpc };
}

async function startJaeger() {
  const query = await address();
  const receivers = await startPipeline(await jaegerBinary(), {
    exporters: { jaeger_storage_exporter: { trace_storage: 'memory' } },
    extensions: {
      jaeger_storage: { backends: { memory: { memory: { max_traces: 10_000 } } } },
      jaeger_query: { storage: { traces: 'memory' }, http: { endpoint: query }, grpc: { endpoint: await address() } },
    },
  });
  const traces = async () =>
    (await (await fetch(`http://${query}/api/traces?service=shop&limit=1000`)).json()).data ?? [];
  return { ...receivers, traces };
}

const startCollector = async (endpoint) =>
  startPipeline(await collectorBinary(), { exporters: { otlp: { endpoint, tls: { insecure: true } } } });

const inFrontOf = (backend, protocol) =>
  startTailrace({
    rules,
    config: {
      Traces: { SendDelay: '1s', TraceTimeout: '10s' },
      Exporters: [{ Type: `otlp-${protocol}`, Endpoint: `http://${backend[protocol]}` }],
    },
  });

async function send(language, receiver, protocol) {
  const [command, ...args] = await SENDER_COMMANDS[language]();
  const env = {
    OTEL_SERVICE_NAME: 'shop',
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://${receiver[protocol]}`,
    OTEL_EXPORTER_OTLP_PROTOCOL: protocol === 'grpc' ? 'grpc' : 'http/protobuf',
    OTEL_EXPORTER_OTLP_COMPRESSION: 'gzip',
  };
  const run = launch(command, args, { env });
  expect([await run.exited, run.stderr]).toEqual([0, '']);
}

/** Each sender makes 100 traces of two spans for each of checkout, which fails, health and browse. */
async function expectSampled(node, jaeger) {
  const kept = await until('every verdict', async () => {
    const metric = await node.metrics();
    const isDone = metric('tailrace_spans_accepted_total') === 600 && metric('tailrace_spans_waiting') === 0;
    return isDone && metric('tailrace_spans_kept_total');
  });
  await expect.poll(async () => (await jaeger.traces()).flatMap(({ spans }) => spans).length).toBe(kept);
  const summaries = (await jaeger.traces()).map(({ spans }) =>
    spans
      .map(({ operationName, tags }) => `${operationName}×${tags.find(({ key }) => key === 'SampleRate')?.value}`)
      .sort()
      .join(' '),
  );
  const browsed = summaries.filter((summary) => summary === 'browse×4 query×4').length;
  expect(summaries.filter((summary) => summary === 'checkout×1 query×1')).toHaveLength(100);
  expect([summaries.length - browsed, browsed > 5 && browsed < 50]).toEqual([100, true]);
}

const PAIRS = Object.keys(SENDER_COMMANDS).flatMap((language) =>
  ['http', 'grpc'].map((protocol) => [language, protocol]),
);

test.each(PAIRS)('%s over %s, into Jaeger', async (language, protocol) => {
  const jaeger = await startJaeger();
  const node = await inFrontOf(jaeger, protocol);
  await send(language, node, protocol);
  await expectSampled(node, jaeger);
});

test('a page in Chromium, from another origin, into Jaeger', async () => {
  const jaeger = await startJaeger();
  const node = await inFrontOf(jaeger, 'http');
  const site = createServer((_, response) => response.end('<!doctype html>')).listen(0, '127.0.0.1');
  onCleanUp(() => site.close());
  await once(site, 'listening');
  const page = await newPage();
  await page.goto(`http://127.0.0.1:${site.address().port}`);
  await page.addScriptTag({ path: await browserBundle() });
  await page.evaluate((url) => globalThis.sendTraces(url), `${node.url}/v1/traces`);
  await expectSampled(node, jaeger);
});

test('with a Collector before it and another behind it', async () => {
  const jaeger = await startJaeger();
  const node = await inFrontOf(await startCollector(jaeger.grpc), 'grpc');
  await send('Go', await startCollector(node.grpc), 'http');
  await expectSampled(node, jaeger);
});

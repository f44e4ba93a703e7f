import { expect, test } from 'vitest';
import { httpBackend } from '../support/backends.js';
import { request, span } from '../support/otlp.js';
import { NOWHERE, startTailrace, testConfig, writeFile } from '../support/process.js';
import { ruleList } from '../support/rig.js';

const named = (Name) => ruleList([{ Name, SampleRate: 1 }]);
const count = (node, message) => node.logs().filter(({ msg }) => msg.startsWith(message)).length;

test('signals reload; waiting traces stay, and a bad file changes nothing', async () => {
  const backend = await httpBackend();
  const config = {
    General: { ConfigReloadInterval: '0s' },
    Exporters: [backend.exporter],
    RefineryTelemetry: { AddRuleReasonToTrace: true },
    Traces: { SendDelay: '1m', TraceTimeout: '1m' },
  };
  const node = await startTailrace({ config, rules: named('first') });
  await node.post(request([span()]));
  for (const [index, signal] of ['SIGHUP', 'SIGUSR1'].entries()) {
    writeFile(node.folder, 'rules.yaml', named(signal));
    node.child.kill(signal);
    await expect.poll(() => count(node, 'reloaded')).toBe(index + 1);
  }
  writeFile(node.folder, 'rules.yaml', 'RulesVersion: 2\nSamplrs: {}');
  node.child.kill('SIGHUP');
  await expect.poll(() => node.stdout).toMatch(/rules.yaml:2: Samplrs is not a known key.*stay in force/);
  expect((await node.metrics())('tailrace_config_reload_ok')).toBe(0);
  await node.stop();
  expect(backend.spans()).toMatchObject([{ attributes: { 'meta.refinery.reason': 'rules/trace/SIGUSR1' } }]);
});

test('the interval reloads under traffic, a mended endpoint gets the backlog, and a new port needs a restart', async () => {
  const backend = await httpBackend();
  const config = {
    General: { ConfigReloadInterval: '100ms' },
    Exporters: [{ ...backend.exporter, Endpoint: NOWHERE }],
  };
  const node = await startTailrace({ config });
  let sent = 0;
  for (; sent < 2000 && count(node, 'reloaded') === 0; sent++) {
    expect((await node.post(request([span({ trace: sent })]))).status).toBe(200);
    if (sent === 20)
      writeFile(
        node.folder,
        'config.yaml',
        testConfig({ ...config, Exporters: [backend.exporter], Network: { ListenAddr: '127.0.0.1:1' } }),
      );
  }
  await expect.poll(() => backend.spans().length).toBe(sent);
  expect(node.logs()).toContainEqual(
    expect.objectContaining({ msg: 'these changes need a restart', keys: 'Network.ListenAddr' }),
  );
});

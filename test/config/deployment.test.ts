import { once } from 'node:events';
import { readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { parseDuration } from '../../src/config/values.js';
import { onCleanUp, scratchFolder } from '../support/cleanup.js';
import { alertQueries, dashboardQueries, startMonitoredNode } from '../support/monitoring.js';
import { BIN, cli, launch, writeFile } from '../support/process.js';

const env = Object.fromEntries(
  ['TEMPO_TOKEN', 'HONEYCOMB_API_KEY', 'PEER_SECRET', 'ECS_CLUSTER', 'ECS_TASK_ARN', 'ECS_TASK_FAMILY'].map((name) => [
    name,
    'x'.repeat(32),
  ]),
);
const validated = async (config, rules = 'rules.example.yaml') => {
  const { code, stdout, stderr } = await cli(['--validate', '-c', config, '-r', rules], {
    env: { ...env, POD_IP: '127.0.0.1' },
  });
  return [code, /warn/i.test(stdout + stderr) ? stdout + stderr : ''];
};

test.each([
  ...readdirSync('config/exporters').map((name) => `exporters/${name}`),
  'compose/tailrace.yaml',
  'ecs/tailrace.yaml',
])('config/%s is valid', async (file) => expect(await validated(`config/${file}`)).toEqual([0, '']));

test("the Kubernetes manifest's files are valid, and its grace period fits the drain", async () => {
  const resources = parseAllDocuments(readFileSync('config/kubernetes/tailrace.yaml', 'utf8')).map((each) =>
    each.toJS(),
  );
  const ofKind = (wanted) => resources.find(({ kind }) => kind === wanted);
  const { data } = ofKind('ConfigMap');
  const [config, rules] = ['config.yaml', 'rules.yaml'].map((name) => writeFile(scratchFolder(), name, data[name]));
  expect(await validated(config, rules)).toEqual([0, '']);

  const pod = ofKind('StatefulSet').spec.template.spec;
  const drainMs = parseDuration(parse(data['config.yaml']).Collection.ShutdownDelay);
  const pauseSeconds = Number(pod.containers[0].lifecycle.preStop.exec.command[1]);
  expect(pod.terminationGracePeriodSeconds).toBeGreaterThan(pauseSeconds + drainMs / 1000);
});

test('every metric that the dashboard and the alerts name exists', async () => {
  const metric = await (await startMonitoredNode()).metrics();
  const withoutLabels = [...alertQueries(), ...dashboardQueries()]
    .join(' ')
    .replace(/\{.*?\}|\[.*?\]|\b(by|on) \(.*?\)/g, '');
  const names = [...new Set(withoutLabels.match(/\b[a-z]+_\w+\b(?!\()/g))];
  expect(names.length).toBeGreaterThan(15);
  expect(names.filter((name) => metric(name) === undefined)).toEqual([]);
});

test("the ECS entry point passes on the task's metadata and its own arguments", async () => {
  const task = { Cluster: 'main', TaskARN: 'arn:aws:ecs:task/1', Family: 'sampler' };
  const metadata = createServer(({ url }, response) =>
    response.end(JSON.stringify(url === '/v4/task' ? task : {})),
  ).listen(0, '127.0.0.1');
  onCleanUp(() => metadata.close());
  await once(metadata, 'listening');
  const folder = scratchFolder();
  symlinkSync(BIN, join(folder, 'tailrace'));
  const written = join(folder, 'config.yaml');
  const run = launch('config/ecs/start.sh', ['-c', 'config/ecs/tailrace.yaml', '--write-config', written], {
    env: {
      PATH: `${folder}:${process.env.PATH}`,
      ECS_CONTAINER_METADATA_URI_V4: `http://127.0.0.1:${metadata.address().port}/v4`,
    },
  });
  expect(await run.exited).toBe(0);
  expect(Object.values(parse(readFileSync(written, 'utf8')).Specialized.AdditionalAttributes)).toEqual(
    Object.values(task),
  );
});

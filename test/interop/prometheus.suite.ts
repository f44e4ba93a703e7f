import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchFolder } from '../support/cleanup.js';
import { ALERTS_FILE, dashboardQueries, startMonitoredNode } from '../support/monitoring.js';
import { freePort, launch, writeFile } from '../support/process.js';
import { program } from '../support/programs.js';
import { shell } from './install.js';

const PROMETHEUS = program('prometheus');

test.skipIf(!PROMETHEUS)('promtool accepts the alerts; Prometheus scrapes a node and runs every panel', async () => {
  expect((await shell(`promtool check rules ${ALERTS_FILE}`, '.')).stdout).toContain('SUCCESS');
  const node = await startMonitoredNode();
  const [folder, address] = [scratchFolder(), `127.0.0.1:${await freePort()}`];
  const config = writeFile(folder, 'prometheus.yaml', {
    global: { scrape_interval: '1s' },
    rule_files: [ALERTS_FILE],
    scrape_configs: [{ job_name: 'tailrace', static_configs: [{ targets: [node.http] }] }],
  });
  launch(PROMETHEUS, [
    `--config.file=${config}`,
    `--web.listen-address=${address}`,
    `--storage.tsdb.path=${join(folder, 'data')}`,
  ]);
  const ask = async (query) =>
    (await (await fetch(`http://${address}/api/v1/query?${new URLSearchParams({ query })}`)).json()).data.result;

  await expect.poll(async () => (await ask('tailrace_spans_accepted_total'))[0].value[1]).toBe('1');
  for (const query of dashboardQueries())
    await expect.poll(() => ask(query.replaceAll('$__rate_interval', '1m')), { message: query }).not.toEqual([]);
});

import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { parse } from 'yaml';
import { httpBackend } from './backends.js';
import { scratchFolder } from './cleanup.js';
import { request, span } from './otlp.js';
import { freePort, startTailrace, until } from './process.js';

const fileOf = (name) => fileURLToPath(new URL(`../../config/monitoring/${name}`, import.meta.url));
export const ALERTS_FILE = fileOf('alerts.yaml');

export const alertQueries = () =>
  parse(readFileSync(ALERTS_FILE, 'utf8')).groups.flatMap(({ rules }) => rules.map(({ expr }) => expr));

export const dashboardQueries = () =>
  JSON.parse(readFileSync(fileOf('dashboard.json'), 'utf8')).panels.flatMap(({ targets }) =>
    targets.map(({ expr }) => expr),
  );

/** A cluster of one, with storage, that has kept one span. */
export async function startMonitoredNode() {
  const backend = await httpBackend();
  const peer = `127.0.0.1:${await freePort()}`;
  const node = await startTailrace({
    config: {
      Exporters: [{ Type: 'otlp-http', Endpoint: backend.url }],
      Storage: { Path: scratchFolder() },
      Network: { PeerListenAddr: peer },
      PeerManagement: { Peers: [peer], Secret: 'secret-for-tests' },
    },
  });
  await node.post(request([span()]));
  await until('the span to leave', async () => (await node.metrics())('tailrace_spans_exported_total') === 1);
  return node;
}

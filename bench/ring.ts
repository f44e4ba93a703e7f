// Real engines and links on a fake clock and network, at each size of cluster. docs/cluster.md has the table.
import { readFileSync } from 'node:fs';
import { FakeCluster } from '../test/support/fake-cluster.js';
import { settingsOf, times, total } from '../test/support/rig.js';
import { traffic } from './traffic.js';

const SPANS_PER_NODE_SECOND = 2000;
const SECONDS = 5;
const SEND_DELAY_MS = 2000;
const settings = settingsOf(
  { Traces: { SendDelay: `${SEND_DELAY_MS}ms` }, Exporters: [{ Type: 'console' }] },
  readFileSync(new URL('../rules.example.yaml', import.meta.url), 'utf8'),
);
const row = (...cells: unknown[]) => console.log(`| ${cells.join(' | ')} |`);

async function simulate(nodes: number): Promise<void> {
  const cluster = new FakeCluster(settings, () => 1);
  const { traffic: links, clock } = cluster.network;
  const rate = nodes * SPANS_PER_NODE_SECOND;
  const requests = traffic('demo', rate * SECONDS);
  const waits: number[] = [];
  cluster.onStart = ({ engine }) =>
    engine.judge.onVerdict(({ sendReason, waitedMs }) => sendReason === 'got_root' && waits.push(waitedMs));

  await cluster.network.play(async () => {
    await Promise.all(times(nodes, (node) => cluster.start(`http://tailrace-${node}:8081`)));
    const { serving } = cluster;
    await cluster.wait(2500);
    while (!serving.every((node) => node.cluster.isSettled)) await cluster.wait(500);
    const before = { ...links };
    let dueMs = 0;
    for (const [index, { body, spans }] of requests.entries()) {
      clock.after(dueMs, () => serving[index % nodes].accept(body));
      dueMs += (1000 * spans) / rate;
    }
    await cluster.wait(SECONDS * 1000);
    const frames = links.frames - before.frames;
    await cluster.wait(2 * SEND_DELAY_MS);
    const judged = serving.map(({ engine }) => engine.judge.tally.traces.accepted);
    row(
      nodes,
      ((Math.max(...judged) * nodes) / total(judged)).toFixed(2),
      ((links.bytes - before.bytes) / total(requests, ({ spans }) => spans)).toFixed(1),
      (frames / nodes / SECONDS).toFixed(0),
      (waits.sort((a, b) => a - b)[waits.length >> 1] - SEND_DELAY_MS).toFixed(0),
    );
  });
}

row(
  'Nodes',
  'Busiest judge against the mean',
  'Link bytes a span',
  'Frames that a node sends each second',
  'Median ms beyond SendDelay',
);
row(...times(5, () => '---'));
for (const nodes of process.argv.length > 2 ? process.argv.slice(2).map(Number) : [3, 10, 30]) await simulate(nodes);

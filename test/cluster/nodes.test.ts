import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { silentLog } from '../../src/base/log.js';
import { PARCELS_PATH, packParcels } from '../../src/cluster/calls/protocol.js';
import { dialWorker } from '../../src/cluster/links/upgrade.js';
import { ANONYMOUS } from '../../src/formats/record.js';
import { httpBackend } from '../support/backends.js';
import { certificate } from '../support/certificates.js';
import { scratchFolder } from '../support/cleanup.js';
import { clusterOf, REDIS, startRedis } from '../support/cluster.js';
import { logsRequest, request, span, traceId } from '../support/otlp.js';
import { freePort, testConfig, writeFile } from '../support/process.js';
import { ERRORS_ONLY, everyTrace, ruleList, times } from '../support/rig.js';

const PATIENT = { SendDelay: '200ms', TraceTimeout: '2m' };
const batch = (count, options, from = 0) => request(times(count, (trace) => span({ trace: from + trace, ...options })));
const FAILED_CHILD = { parent: true, error: true };

async function start(count, { config = {}, ...rest } = {}) {
  const backend = await httpBackend();
  return {
    backend,
    cluster: await clusterOf(count, {
      rules: ERRORS_ONLY,
      config: { Exporters: [backend.exporter], Traces: PATIENT, ...config },
      ...rest,
    }),
  };
}

test('sprayed traces are decided whole by one judge, and their spans leave from where they came, under their own tenant', async () => {
  const { backend, cluster } = await start(3, { config: { Network: { ForwardHeaders: ['tenant'] } } });
  const [a, b, c] = await cluster.startAll();
  for (const node of [a, b])
    expect((await node.post(batch(90, FAILED_CHILD), { tenant: 'children' })).status).toBe(200);
  const reportAt = async (node) => (await node.query(`/trace/${traceId(5)}`)).json();
  await expect.poll(() => reportAt(c)).toMatchObject({ state: 'buffered', spans: 2 });
  const [report, ...others] = await Promise.all([a, b, c].map(reportAt));
  expect(others).toEqual(Array(2).fill({ ...report, firstSeen: expect.any(String) }));
  await c.post(batch(90), { tenant: 'roots' });
  await expect.poll(() => backend.spans().length).toBe(270);
  expect(
    backend.spans().filter(({ raw, headers }) => headers.tenant !== (raw.parentSpanId ? 'children' : 'roots')),
  ).toEqual([]);
  expect(await cluster.sum('trace_accepted')).toBe(90);
  for (const node of [a, b, c])
    await expect
      .poll(async () => (await (await node.query('/stats')).json()).exporters)
      .toMatchObject([{ exported: 270 }]);
  expect(await (await a.query('/stats')).json()).toMatchObject({ traces: { kept: 90 }, cluster: { missing: [] } });
  expect(await reportAt(b)).toMatchObject({ state: 'kept', spans: 3, reason: 'rules/trace/errors' });
  expect(await cluster.sum('tailrace_link_sent_bytes_total')).toBeLessThan(batch(270).length);
  for (const node of [a, b, c]) expect((await node.metrics())('trace_accepted')).toBeGreaterThan(10);
  expect((await (await a.query('/cluster')).json()).members).toMatchObject(
    Array(3).fill({ state: 'serving', share: 1 / 3 }),
  );
});

test('a plugin sees every field of spans, logs and Honeycomb events that came to other nodes, also after a reload', async () => {
  const { backend, cluster } = await start(3, { rules: ruleList([{ Name: 'none', Drop: true }]) });
  const nodes = await cluster.startAll();
  const [a, b, c] = nodes;
  const events = times(30, (trace) => ({
    data: { 'trace.trace_id': traceId(trace), 'trace.parent_id': 'x', from: 'event' },
  }));
  await a.post(
    JSON.stringify(events),
    { 'content-type': 'application/json', 'x-honeycomb-team': 'key' },
    '/1/batch/set',
  );
  await b.post(logsRequest(times(30, (trace) => ({ trace, attributes: { from: 'log' } }))), {}, '/v1/logs');
  const plugin =
    'export default () => ({ rate: ({ items }) => ({ oneIn: 1, reason: items.map(({ from }) => from).sort().join() }) });';
  for (const node of nodes) {
    writeFile(node.folder, 'from.mjs', plugin);
    writeFile(node.folder, 'rules.yaml', everyTrace({ PluginSampler: { Module: './from.mjs' } }));
    node.child.kill('SIGHUP');
  }
  for (const node of nodes) await expect.poll(() => node.stdout).toMatch(/reloaded/);
  await c.post(batch(30, { attributes: { from: 'span' } }));
  await expect.poll(() => [backend.spans().length, backend.spans('logs').length]).toEqual([60, 30]);
  for (let trace = 0; trace < 30; trace++)
    expect((await (await a.query(`/trace/${traceId(trace)}`)).json()).reason).toContain('event,log,span');
});

test.skipIf(!REDIS)('a join moves verdicts but no spans, and a leave moves both', async () => {
  const { backend, cluster } = await start(3, { withRedis: true, withStorage: true });
  const [a] = await cluster.startAll(2);
  await a.post(batch(300, FAILED_CHILD));
  await a.post(Buffer.concat([batch(50, { error: true }, 1000), batch(50, {}, 2000)]));
  await expect.poll(() => backend.spans().length).toBe(50);

  const joined = await cluster.start(2);
  await cluster.settled();
  expect(await cluster.sum('tailrace_traces_handed_over_total')).toBe(0);
  expect(await cluster.stop(0)).toBe(0);
  expect(await cluster.sum('tailrace_spans_waiting')).toBe(300);
  expect(backend.spans()).toHaveLength(50);

  // Roots for the waiting; a late span for the kept; a late error for the dropped, which stay dropped.
  await joined.post(Buffer.concat([batch(300), batch(50, {}, 1000), batch(50, { error: true }, 2000)]));
  await expect.poll(() => cluster.sum('tailrace_spans_waiting')).toBe(0);
  await Promise.all([cluster.stop(1), cluster.stop(2)]);
  expect([backend.spans().length, new Set(backend.spans().map(({ id }) => id)).size]).toEqual([700, 700]);
});

test('the others wait for a node that has crashed, and meet what it recovers', async () => {
  const { backend, cluster } = await start(2, { withStorage: true });
  const [a, b] = await cluster.startAll();
  await b.post(batch(100, FAILED_CHILD));
  await cluster.stop(1, 'SIGKILL');
  expect((await a.post(batch(100))).status).toBe(200);
  expect((await (await a.query('/stats')).json()).cluster).toMatchObject({
    settled: false,
    missing: [expect.any(String)],
  });
  await cluster.start(1);
  await expect.poll(() => backend.spans().length).toBe(200);
});

test('a node with no room refuses only its own senders, is not ready, goes on judging, and shares its stress level', async () => {
  const { backend, cluster } = await start(2);
  const stuck = await httpBackend(() => ({ status: 503 }));
  const [a, b] = await Promise.all([
    cluster.start(0),
    cluster.start(1, { Exporters: [stuck.exporter], Collection: { MaxAlloc: '4MiB' } }),
  ]);
  await cluster.settled();
  let trace = 1000;
  const fill = () => b.post(batch(1, { error: true, attributes: { pad: 'x'.repeat(100_000) } }, trace++));
  const readiness = async ({ url }) => (await fetch(`${url}/ready`)).status;
  await expect.poll(async () => [(await fill()).status, await readiness(b)], { interval: 10 }).toEqual([503, 503]);
  expect([(await a.post(batch(40, { error: true }))).status, await readiness(a)]).toEqual([200, 200]);
  await expect.poll(() => backend.spans().length).toBe(40);
  await expect
    .poll(async () =>
      ((metric) => metric('cluster_stress_level') - metric('individual_stress_level'))(await a.metrics()),
    )
    .toBeGreaterThan(5);
});

test('a reloaded list of peers opens the peer port and changes the ring', async () => {
  const { cluster } = await start(2);
  const alone = await cluster.start(0, { PeerManagement: { Peers: [] } });
  await expect(fetch(`http://127.0.0.1:${cluster.places[0].peerPort}`)).rejects.toThrow();
  await cluster.start(1);
  writeFile(alone.folder, 'config.yaml', testConfig(cluster.configOf(0)));
  alone.child.kill('SIGHUP');
  await cluster.settled();
  expect(await cluster.sum('num_file_peers')).toBe(4);
});

test('the peer port needs the secret; without one it warns, and still checks keys', async () => {
  const { cluster } = await start(2, {
    config: { AccessKeys: { AcceptOnlyListedKeys: true, ReceiveKeys: ['listed'] } },
  });
  const [, open] = await Promise.all([cluster.start(0), cluster.start(1, { PeerManagement: { Secret: '' } })]);
  const send = (index, key, path = PARCELS_PATH) => {
    const note = { kind: 'spans', format: 'traces', origin: { ...ANONYMOUS, key }, hops: 2, avoid: [] };
    return fetch(`http://127.0.0.1:${cluster.places[index].peerPort}${path}`, {
      method: 'POST',
      body: Buffer.concat(packParcels([{ note, bytes: batch(1) }])),
    });
  };
  expect((await send(0, 'listed')).status).toBe(401);
  const dial = (index, Headers) =>
    dialWorker(
      { Endpoint: `http://127.0.0.1:${cluster.places[index].peerPort}`, Headers, Timeout: 5000 },
      0,
      silentLog,
    );
  await expect(dial(0, {})).rejects.toThrow('HTTP 401');
  const link = await dial(0, { authorization: 'Bearer peer-secret' });
  await once(link.end(Buffer.of(0, 0, 0, 2, 2, 1)).resume(), 'close');
  await expect.poll(() => cluster.nodes[0].stdout).toContain('a peer sent a message that cannot be read');
  expect((await send(1, 'listed', '/peer/2/parcels')).status).toBe(404);
  expect(await (await send(1, 'unlisted')).json()).toMatchObject([{ kind: 'unauthenticated' }]);
  expect(await (await send(1, 'listed')).json()).toEqual([null]);
  await expect.poll(() => open.stdout).toMatch(/peer port is open to anyone.*PeerManagement.Secret differs/s);
});

test.skipIf(!REDIS)(
  'peers find each other through a Redis Cluster with TLS and a password, and talk by mutual TLS',
  async () => {
    const { files } = certificate(scratchFolder(), 'node');
    const [plainPort, tlsPort, busPort] = [await freePort(), await freePort(), await freePort()];
    const tls = [
      '--tls-port',
      tlsPort,
      '--tls-cert-file',
      files.CertFile,
      '--tls-key-file',
      files.KeyFile,
      '--tls-ca-cert-file',
      files.CAFile,
      '--tls-auth-clients',
      'no',
      '--tls-cluster',
      'yes',
    ];
    await startRedis(
      plainPort,
      ...[
        ...tls,
        '--cluster-enabled',
        'yes',
        '--cluster-port',
        busPort,
        '--cluster-announce-ip',
        '127.0.0.1',
        '--requirepass',
        'pw',
      ].map(String),
    );
    execFileSync('redis-cli', ['-p', String(plainPort), '-a', 'pw', 'cluster', 'addslotsrange', '0', '16383'], {
      stdio: 'ignore',
    });
    const RedisPeerManagement = {
      ClusterHosts: [`127.0.0.1:${tlsPort}`],
      UseTLS: true,
      UseTLSInsecure: true,
      AuthCode: 'pw',
      ClusterName: 'blue',
    };
    const { backend, cluster } = await start(2, {
      config: { RedisPeerManagement, PeerManagement: { Type: 'redis', Secret: '', TLS: files } },
    });
    const [a, b] = await cluster.startAll();
    await a.post(batch(40, FAILED_CHILD));
    await b.post(batch(40));
    await expect.poll(() => backend.spans().length).toBe(80);
    expect(a.stdout).not.toContain('open to anyone');
  },
);

test.skipIf(!REDIS)('a member whose address is unfit is reported as down, and the others carry on', async () => {
  const backend = await httpBackend();
  const cluster = await clusterOf(2, { config: { Exporters: [backend.exporter] }, withRedis: true });
  const node = await cluster.start(0);
  await cluster.start(1, { PeerManagement: { Identifier: 'no such host' } });
  await expect
    .poll(() => node.logs())
    .toContainEqual(expect.objectContaining({ msg: 'cannot reach a peer', detail: 'Invalid URL' }));
  await node.post(request([span()]));
  await expect.poll(() => backend.spans().length, { timeout: 50_000 }).toBe(1);
});

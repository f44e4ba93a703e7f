// Tenants and signals do not share a fate: one exporter on the fake clock.
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { HANG, nodeWithBackend } from '../support/fake-backend.js';
import { FakeDisk } from '../support/fake-disk.js';
import { encode, logsRequest } from '../support/otlp.js';
import { seeded, times } from '../support/rig.js';

beforeEach(() => void vi.spyOn(Math, 'random').mockImplementation(seeded(1)));

const BY_TENANT = { Network: { ForwardHeaders: ['tenant'] } };
const STORAGE = { Storage: { Path: '/fake', MaxSize: '64MiB' } };

/** Whether it was taken. */
function offer(send) {
  try {
    send();
    return true;
  } catch (error) {
    expect(error.kind).toBe('unavailable');
    return false;
  }
}

/** A quiet tenant sends five times a second beside `noise`. Returns its longest wait. */
async function worstLag(node, seconds, noise, options = { tenant: 'quiet' }) {
  const sent = [];
  for (let step = 0; step < 5 * seconds; step++) {
    noise(step);
    sent.push([node.post(2, options)[0], node.clock.now()]);
    await node.pass(200);
  }
  await node.pass(5000);
  return Math.max(...sent.map(([mark, at]) => node.backend.arrivals.get(mark) - at));
}

describe.each(['in memory', 'with storage'])('%s', (mode) => {
  const start = (exporter) =>
    nodeWithBackend({
      exporter,
      config: { ...BY_TENANT, ...(mode === 'with storage' && STORAGE) },
      disk: mode === 'with storage' ? new FakeDisk().mount() : undefined,
    });

  test.each([429, 401, 503, HANG])(
    'a tenant that gets %s is refused at its share, also if it came first',
    async (status) => {
      const node = start({ QueueSize: '1MB' });
      node.backend.answer = ({ tenant }) => (tenant === 'busy' ? status : 200);
      const marks = [];
      const taken = [];
      const busy = () => taken.push(offer(() => marks.push(...node.post(200, { tenant: 'busy' }))));
      for (let step = 0; step < 50; step++) await node.pass(200, 10, busy());
      expect(await worstLag(node, 10, busy)).toBeLessThan(1000);
      expect([taken[0], taken.at(-1)]).toEqual([true, false]);
      expect(node.out.queue.bytes).toBeLessThan(1_000_000);

      node.backend.answer = () => 200;
      await node.pass(40_000, 50);
      expect([node.missing(marks), busy() && taken.at(-1), node.backend.mostOpen <= 8]).toEqual([0, true, true]);
    },
  );

  test('what a refused tenant had already sent may overflow the queue without stopping the others', async () => {
    const node = start({ QueueSize: '300KB' });
    node.backend.answer = ({ tenant }) => (tenant === 'busy' ? 429 : 200);
    node.post(1, { tenant: 'busy' });
    await node.pass(500);
    node.post(1500, { tenant: 'busy' });
    expect(await worstLag(node, 3, () => {})).toBeLessThan(1000);
    expect(node.out.queue.bytes).toBeGreaterThan(300_000);
  });
});

test.each([
  [1, 1],
  [8, 1],
  [8, 40],
])('with Concurrency %i, %i hung tenants give way to one that is served', async (Concurrency, hung) => {
  const node = nodeWithBackend({ config: BY_TENANT, exporter: { Concurrency } });
  node.backend.answer = ({ tenant }) => (tenant === 'quiet' ? 200 : HANG);
  const noise = () => times(hung, (index) => node.post(1, { tenant: `hung ${index}` }));
  if (hung > 1) await node.pass(1000, 10, node.post(1, { tenant: 'quiet' }));
  noise();
  await node.pass(1000);
  expect(await worstLag(node, 45, noise)).toBeLessThan(4000);
  expect(node.backend.mostOpen).toBe(Concurrency);
});

test('a backend that is slow for everyone gets each span once', async () => {
  const node = nodeWithBackend({ config: BY_TENANT, latencyMs: () => 2500 });
  const marks = [];
  for (let step = 0; step < 20; step++)
    await node.pass(500, 50, marks.push(...node.post(600, { tenant: `t${step % 3}` })));
  await node.pass(30_000, 50);
  expect([node.missing(marks), node.backend.copies]).toEqual([0, 0]);
});

test('retries count against Concurrency', async () => {
  const node = nodeWithBackend({ config: BY_TENANT, exporter: { Concurrency: 4 }, latencyMs: () => 700 });
  node.backend.answer = () => 503;
  for (let tenant = 0; tenant < 40; tenant++) node.post(1, { tenant: `t${tenant}` });
  await node.pass(30_000, 50);
  expect([node.backend.mostOpen, node.backend.requests.length > 80]).toEqual([4, true]);
});

test('a hundred new tenants a second keep flowing, though one in five is refused', async () => {
  const node = nodeWithBackend({ config: BY_TENANT });
  node.backend.answer = ({ tenant }) => (Number(tenant) % 5 === 0 ? 401 : 200);
  const sent = [];
  for (let tenant = 1; tenant <= 4000; tenant++) {
    const [mark] = node.post(1, { tenant: String(tenant) });
    if (tenant % 5 !== 0) sent.push([mark, node.clock.now()]);
    await node.pass(10);
  }
  await node.pass(1000);
  expect(Math.max(...sent.map(([mark, at]) => node.backend.arrivals.get(mark) - at))).toBeLessThan(1000);
  expect(node.out.status.state).toBe('delivering');
});

test('drop-oldest drops from the tenant that takes the most', async () => {
  const node = nodeWithBackend({ config: BY_TENANT, exporter: { QueueSize: '200KB', OnFull: 'drop-oldest' } });
  node.backend.answer = () => 503;
  const marks = node.post(5, { tenant: 'quiet' });
  for (let step = 0; step < 20; step++) await node.pass(500, 50, node.post(200, { tenant: 'busy' }));
  node.backend.answer = () => 200;
  await node.pass(10_000);
  expect([node.missing(marks), node.out.account.lost.queue_full > 3000, node.out.account.queued]).toEqual([0, true, 0]);
});

describe('a key that the backend rejects', () => {
  const start = (exporter, config) =>
    nodeWithBackend({
      exporter: { Type: 'honeycomb', ...exporter },
      config: { ...STORAGE, ...config },
      disk: new FakeDisk().mount(),
    });

  test("is held for five minutes if it is the sender's, and for good if it is the operator's", async () => {
    const node = start({}, { AccessKeys: { SendKey: 'ours', SendKeyMode: 'missingonly' } });
    node.backend.answer = () => 401;
    node.post(10, { origin: { key: 'theirs' } });
    node.post(7, { origin: { key: 'ours', isSendKey: true } });
    await node.pass(290_000, 100);
    expect(node.out.account.queued).toBe(17);
    await node.pass(600_000, 100);
    expect(node.out.account).toMatchObject({ queued: 7, setAside: 10, lost: { rejected: 10 } });
  });

  test("is not the sender's fault when all tenants are refused under the operator's credentials", async () => {
    const node = nodeWithBackend({ config: BY_TENANT });
    node.backend.answer = () => 401;
    for (const tenant of ['a', 'b']) node.post(5, { tenant });
    await node.pass(900_000, 200);
    expect([node.out.account.queued, node.out.status.state]).toEqual([10, 'refused']);
  });

  test('is given up sooner when such keys would fill the queue', async () => {
    const node = start({ QueueSize: '300KB' });
    node.backend.answer = ({ key }) => (key === 'good' ? 200 : 401);
    const noise = (step) => node.post(50, { origin: { key: `typo ${step}` } });
    expect(await worstLag(node, 20, noise, { origin: { key: 'good' } })).toBeLessThan(1000);
    expect(node.out.account.setAside).toBeGreaterThan(3000);
  });
});

describe('signals', () => {
  const METRICS = encode(
    { resourceMetrics: [{ scopeMetrics: [{ metrics: [{ name: 'a' }, { name: 'b' }] }] }] },
    'metrics',
  );
  const others = (node) => {
    node.accept(logsRequest(times(20, () => ({ body: 'x'.repeat(1000) }))), 'logs');
    node.accept(METRICS, 'metrics');
  };

  test('a backend that takes only traces costs no span, no alert and one log line', async () => {
    const node = nodeWithBackend({ exporter: { QueueSize: '500KB' } });
    node.backend.answer = ({ format }) => (format === 'traces' ? 200 : 404);
    expect(await worstLag(node, 20, () => others(node), {})).toBeLessThan(1000);
    await node.pass(400_000, 200);
    await worstLag(node, 1, () => others(node), {});
    expect(node.out.account).toMatchObject({ queued: 0, skipped: 2100, exported: 210 });
    expect(node.logged).toMatchObject([{ message: expect.stringContaining('Signals') }]);
    expect(node.backend.requests.filter(({ format }) => format !== 'traces').length).toBeLessThan(15);
  });

  test('a spell of 404 for every signal skips none', async () => {
    const node = nodeWithBackend();
    await worstLag(node, 1, () => {}, {});
    const until = node.clock.now() + 60_000;
    node.backend.answer = () => (node.clock.now() < until ? 404 : 200);
    await worstLag(node, 70, () => others(node), {});
    expect(node.out.account).toMatchObject({ queued: 0, skipped: 0 });
  });

  test('logs that are named in Signals are held, and take only their share', async () => {
    const node = nodeWithBackend({ exporter: { QueueSize: '500KB', Signals: ['traces', 'logs'] } });
    node.backend.answer = ({ format }) => (format === 'traces' ? 200 : 404);
    const taken = [];
    expect(await worstLag(node, 20, () => taken.push(offer(() => others(node))), {})).toBeLessThan(1000);
    expect([taken.at(-1), node.out.status.state, node.out.account.skipped]).toEqual([false, 'refused', 0]);
    expect(node.backend.requests.some(({ format }) => format === 'metrics')).toBe(false);
  });

  test.each(['otlp-http', 'honeycomb'])('%s sends only the signals that are listed', async (Type) => {
    const node = nodeWithBackend({ exporter: { Type, Signals: ['traces'] } });
    await worstLag(node, 1, () => others(node), {});
    expect(node.out.account).toMatchObject({ exported: 10, skipped: 100, queued: 0 });
    expect(node.backend.requests.some(({ format }) => format === 'logs' || format === 'metrics')).toBe(false);
  });

  test('a request of metrics that is too large is split too', async () => {
    const node = nodeWithBackend();
    node.backend.answer = ({ bytes }) => (bytes >= METRICS.length ? 413 : 200);
    node.accept(METRICS, 'metrics');
    await node.pass(1000);
    expect(node.backend.requests.map(({ status }) => status)).toEqual([413, 200, 200]);
  });
});

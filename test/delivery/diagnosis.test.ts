// Route, size or content: one exporter on the fake clock.
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { HANG, nodeWithBackend } from '../support/fake-backend.js';
import { FakeDisk } from '../support/fake-disk.js';
import { oneIn, seeded, settingsOf, times } from '../support/rig.js';

beforeEach(() => void vi.spyOn(Math, 'random').mockImplementation(seeded(1)));

const STORAGE = { Storage: { Path: '/fake', MaxSize: '64MiB' } };
const refusingBad = (status) => (batch) => (batch.text.includes('UNWELCOME') ? status : 200);

/** Posts twice a second, and returns the good marks. */
async function traffic(node, seconds, count, options) {
  const marks = [];
  for (let step = 0; step < 2 * seconds; step++) {
    marks.push(...node.post(count, options));
    await node.pass(500);
  }
  return marks;
}

describe('the route is at fault', () => {
  test.each([
    ...[302, 400, 401, 403, 404, 413, 415].map((status) => [status, 'refused']),
    ...[500, 503, HANG, 'ECONNREFUSED', 'ECONNRESET'].map((status) => [status, 'down']),
    [429, 'throttled'],
  ])('five minutes of %s cost nothing, and the exporter is %s', async (status, state) => {
    const node = nodeWithBackend({ config: STORAGE, disk: new FakeDisk().mount() });
    node.backend.answer = () => status;
    const marks = await traffic(node, 5, 200);
    await node.pass(300_000, 100);
    const probes = node.backend.requests.map(({ at }) => at).slice(-20);
    expect(Math.max(...probes.slice(1).map((at, index) => at - probes[index]))).toBeLessThan(10_000);
    expect(node.backend.requests.length).toBeLessThan(100);
    expect(node.out.status.report()).toMatchObject({ state, failingRoutes: 1, lastError: expect.any(String) });

    node.backend.answer = () => 200;
    await node.pass(40_000, 50);
    expect([node.missing(marks), node.backend.copies, node.out.account.exported]).toEqual([0, 0, 2000]);
    expect(node.logged.map((line) => line.state)).toEqual([state, 'delivering']);
  });

  test('one failed request is no change of state', async () => {
    const node = nodeWithBackend();
    node.backend.answer = () => (node.backend.requests.length === 0 ? 503 : 200);
    const marks = await traffic(node, 1, 10);
    expect([node.missing(marks), node.logged, node.backend.requests.length]).toEqual([0, [], 3]);
  });

  test('a reload tries the backlog at once, under the SendKey of now', async () => {
    const configWith = (SendKey) => ({
      Exporters: [{ Name: 'out', Type: 'honeycomb' }],
      AccessKeys: { SendKey, SendKeyMode: 'missingonly' },
      ...STORAGE,
    });
    const files = new FakeDisk();
    const first = nodeWithBackend({ config: configWith('old'), disk: files.mount() });
    first.backend.answer = () => 401;
    const marks = first.post(10, { origin: { key: 'old', isSendKey: true } });
    const own = first.post(10, { origin: { key: 'own' } });
    await first.pass(3000);

    const node = nodeWithBackend({ config: configWith('old'), disk: files.mount() });
    node.backend.answer = ({ key }) => (key === 'new' ? 200 : 401);
    await node.pass(60_000, 100);
    node.pipeline.configure(settingsOf(configWith('new'), oneIn(1)));
    await node.pass(200);
    expect([node.missing(marks), node.missing(own)]).toEqual([0, 10]);
  });

  test.each([undefined, 1])(
    'a limit on requests, with Retry-After %s, does not shred the batches',
    async (retryAfter) => {
      const node = nodeWithBackend();
      let lastAt = 0;
      node.backend.answer = () => {
        if (node.clock.now() - lastAt < 1000) return { status: 429, retryAfter };
        lastAt = node.clock.now();
        return 200;
      };
      const marks = await traffic(node, 10, 500);
      await node.pass(90_000, 50);
      expect(node.missing(marks)).toBe(0);
      expect(node.backend.requests.filter(({ status }) => status === 200).length).toBeLessThan(50);
    },
  );
});

describe('the size is at fault', () => {
  test.each([400, 413, 429, 500, 502, 'ECONNRESET'])('said with %s: it is learnt, and forgotten', async (status) => {
    const node = nodeWithBackend();
    node.backend.answer = ({ bytes }) => (bytes > 50_000 ? status : 200);
    const marks = await traffic(node, 60, 500);
    const settled = node.backend.requests.length;
    marks.push(...(await traffic(node, 30, 500)));
    const later = node.backend.requests.slice(settled);
    expect(later.filter((request) => request.status !== 200).length).toBeLessThan(4);
    expect(later.length).toBeLessThan(60 * 6);

    node.backend.answer = () => 200;
    marks.push(...(await traffic(node, 70, 500)));
    expect([node.missing(marks), node.backend.requests.at(-1).entries]).toEqual([0, 500]);
  });

  test('what is already spooled is cut to a limit that was lowered', async () => {
    const files = new FakeDisk();
    const first = nodeWithBackend({ config: STORAGE, disk: files.mount() });
    first.backend.answer = () => 'ECONNREFUSED';
    const marks = first.post(500);
    await first.pass(1000);
    const node = nodeWithBackend({ config: STORAGE, exporter: { MaxBatchBytes: '10KB' }, disk: files.mount() });
    await node.pass(2000);
    expect(node.missing(marks)).toBe(0);
    expect(Math.max(...node.backend.requests.map(({ bytes }) => bytes))).toBeLessThanOrEqual(10_000);
  });

  test.each(['has room', 'is full'])(
    'a crash in the middle of a split loses nothing, when the disk %s',
    async (disk) => {
      const files = new FakeDisk();
      const first = nodeWithBackend({ config: STORAGE, disk: files.mount() });
      first.backend.answer = ({ bytes }) => {
        if (disk === 'is full') files.capacity = files.used;
        return bytes > 30_000 ? 413 : first.backend.arrivals.size > 0 ? 503 : 200;
      };
      const marks = first.post(500);
      await first.pass(1000);
      files.capacity = Number.POSITIVE_INFINITY;
      const node = nodeWithBackend({ config: STORAGE, disk: files.mount() });
      await node.pass(3000);
      const arrivals = [...first.backend.arrivals.keys(), ...node.backend.arrivals.keys()];
      expect([first.backend.arrivals.size > 0, new Set(arrivals).size]).toEqual([true, marks.length]);
      if (disk === 'has room') expect(arrivals).toHaveLength(marks.length);
    },
  );
});

describe('the content is at fault', () => {
  test.each([400, 403, 422, 429, 500, 503, HANG, 'ECONNRESET'])(
    'said with %s: it costs only itself',
    async (status) => {
      const node = nodeWithBackend({ config: STORAGE, disk: new FakeDisk().mount() });
      node.backend.answer = refusingBad(status);
      const marks = node.post(200, { isBad: (index) => index === 77 });
      await node.pass(500);
      const lags = [];
      for (let second = 0; second < 1200 && node.out.account.setAside === 0; second++) {
        const [mark] = node.post(1);
        const at = node.clock.now();
        await node.pass(1000, 50);
        lags.push(() => node.backend.arrivals.get(mark) - at);
      }
      await node.pass(1000);
      expect([node.missing(marks), node.out.account.setAside, node.out.account.queued]).toEqual([0, 1, 0]);
      expect(Math.max(...lags.map((lag) => lag()))).toBeLessThan(3000);
    },
  );

  test.each([
    ['one', (index) => index === 0, 1],
    ['a whole trace', (index) => index >= 40 && index < 45, 5],
    ['every tenth', (index) => index % 10 === 0, 10],
  ])('%s is found with no other traffic', async (_, isBad, bad) => {
    const node = nodeWithBackend();
    node.backend.answer = refusingBad(400);
    const marks = node.post(100, { isBad });
    await node.pass(12_000);
    expect(node.missing(marks)).toBe(0);
    expect(node.out.account).toMatchObject({ lost: { rejected: bad }, setAside: 0, queued: 0 });
    expect(node.out.status.state).toBe('delivering');
  });

  test('a batch that is all bad is held while nothing else passes, and does not delay what comes next', async () => {
    const node = nodeWithBackend();
    node.backend.answer = refusingBad(400);
    node.post(1, { isBad: () => true });
    await node.pass(120_000, 100);
    expect([node.out.account.queued, node.out.status.state]).toEqual([1, 'refused']);
    const marks = node.post(10);
    await node.pass(1500);
    expect(node.missing(marks)).toBe(0);
    await node.pass(10_000);
    expect([node.out.account.lost.rejected, node.out.status.state]).toEqual([1, 'delivering']);
  });

  test('a record that makes our own code throw is set aside', async () => {
    const node = nodeWithBackend({ config: STORAGE, disk: new FakeDisk().mount() });
    node.backend.answer = ({ text }) => (text.includes('UNWELCOME') ? undefined.status : 200);
    const marks = node.post(50, { isBad: (index) => index === 9 });
    await node.pass(12_000);
    expect([node.missing(marks), node.out.account.setAside]).toEqual([0, 1]);
  });

  test('the set-aside file stops at its limit, and takes more once it is removed', async () => {
    const files = new FakeDisk();
    const node = nodeWithBackend({ config: { Storage: { Path: '/fake', MaxSize: '1MB' } }, disk: files.mount() });
    node.backend.answer = refusingBad(400);
    const refuse = async (count) => {
      for (const _ of times(count, () => 0)) node.post(4, { padding: 20_000, isBad: (index) => index === 0 });
      await node.pass(20_000);
    };
    await refuse(3);
    await refuse(3);
    expect(node.out.account).toMatchObject({ lost: { rejected: 6 }, setAside: 4 });
    expect(node.logged.filter(({ message }) => /cannot be set aside/.test(message))).toHaveLength(1);
    expect(files.files.delete('set-aside/out.jsonl')).toBe(true);
    await refuse(1);
    expect(node.out.account.setAside).toBe(5);
  });
});

test.each([
  [400, 0],
  [401, 0],
  [500, 0],
  [429, 20],
  [503, 20],
  ['ECONNRESET', 20],
  [413, 20],
])('OnRefusal: drop, after one %s, delivers %i of 20', async (status, exported) => {
  const node = nodeWithBackend({ exporter: { OnRefusal: 'drop' } });
  node.backend.answer = () => (node.backend.requests.length === 0 ? status : 200);
  node.post(20);
  await node.pass(2000);
  expect(node.out.account).toMatchObject({ exported, lost: { rejected: 20 - exported }, queued: 0 });
  expect(node.out.status.state === 'delivering').toBe(exported > 0);
});

// A backend that changes its mood at random, against what docs/delivery.md promises.
import { expect, test, vi } from 'vitest';
import { HANG, nodeWithBackend } from '../support/fake-backend.js';
import { FakeDisk } from '../support/fake-disk.js';
import { seeded, times } from '../support/rig.js';

const SEEDS = Number(process.env.SIMULATION_SEEDS ?? 24);
const STATUSES = [301, 400, 401, 402, 403, 404, 405, 408, 409, 413, 415, 422, 429, 500, 501, 502, 503, 504];
const FAILURES = [...STATUSES, 'ECONNREFUSED', 'ECONNRESET'];
const STEP_MS = 500;
/** What the docs allow. */
const REQUESTS_PER_BATCH = 10;
const REQUESTS_PER_BAD_RECORD = 50;

function moodsOf(random, now) {
  const pick = (list) => list[Math.floor(random() * list.length)];
  const bucket = (perSecond, cost) => {
    let [tokens, at] = [perSecond, now()];
    const refusal = { status: 429, retryAfter: pick([undefined, 1, 5]) };
    return (batch) => {
      [tokens, at] = [Math.min(perSecond, tokens + ((now() - at) * perSecond) / 1000), now()];
      if (tokens < cost(batch)) return refusal;
      tokens -= cost(batch);
      return 200;
    };
  };
  const moods = {
    well: () => () => 200,
    spell:
      (status = pick(FAILURES)) =>
      () =>
        status,
    flaky:
      (status = pick(FAILURES), share = 0.1 + 0.4 * random()) =>
      () =>
        random() < share ? status : 200,
    hung: () => () => HANG,
    small:
      (status = pick([400, 413, 429, 500, 502, 'ECONNRESET']), limit = 4000 + 20_000 * random()) =>
      ({ bytes }) =>
        bytes > limit ? status : 200,
    fewRequests: () => bucket(1 + 5 * random(), () => 1),
    fewBytes: () => bucket(10_000 + 30_000 * random(), ({ bytes }) => bytes),
  };
  return () => moods[pick(['well', 'well', 'spell', ...Object.keys(moods)])]();
}

async function simulate(seed) {
  const random = seeded(seed);
  const upTo = (limit) => Math.floor(random() * limit);
  const tenants = seed % 3 === 0 ? ['a', 'b', 'c'] : [undefined];
  const hasStorage = seed % 2 === 0;
  const node = nodeWithBackend({
    exporter: { MaxBatchSize: 100 },
    config: {
      Network: { ForwardHeaders: tenants[0] ? ['tenant'] : [] },
      ...(hasStorage && { Storage: { Path: '/fake', MaxSize: '16MB' } }),
    },
    disk: hasStorage ? new FakeDisk().mount() : undefined,
    latencyMs: () => 10 + upTo(60),
  });
  const nextMood = moodsOf(random, () => node.clock.now());
  const moods = new Map(tenants.map((tenant) => [tenant, nextMood()]));
  const forBadRecords = [400, 400, 422, 403, 500, 503, 'ECONNRESET'][upTo(7)];
  node.backend.answer = (batch) => {
    const answer = moods.get(batch.tenant)(batch);
    return answer === 200 && batch.text.includes('UNWELCOME') ? forBadRecords : answer;
  };

  const good = [];
  const sent = { batches: 0, bad: 0 };
  const post = (count, badShare, tenant) => {
    const marks = node.post(count, { tenant, isBad: () => random() < badShare });
    good.push(...marks);
    sent.batches++;
    sent.bad += count - marks.length;
  };
  for (let step = 0; step < 160; step++) {
    for (const tenant of tenants) if (random() < 0.08) moods.set(tenant, nextMood());
    post(1 + upTo(100), seed % 4 === 1 ? 0 : 0.001, tenants[upTo(tenants.length)]);
    await node.pass(STEP_MS);
  }
  // Only deliveries can show a record to be bad, so some traffic goes on.
  for (const tenant of tenants) moods.set(tenant, () => 200);
  const { batches } = sent;
  for (let step = 0; step < 150 && (step === 0 || node.out.account.queued > 0); step++) {
    for (const tenant of tenants) post(1, 0, tenant);
    await node.pass(4000, 20);
  }
  return { node, good, bad: sent.bad, batches, requests: node.backend.requests.length - (sent.batches - batches) };
}

/** In these, a backend that fails at random once made batches shrink to single records, or a good record look bad. */
const PAST_FAULTS = [31, 99, 106, 416];

test.each([...new Set([...times(SEEDS, (seed) => seed), ...PAST_FAULTS])])('seed %i', async (seed) => {
  vi.spyOn(Math, 'random').mockImplementation(seeded(seed + 1));
  const { node, good, bad, batches, requests } = await simulate(seed);
  const { account, status } = node.out;
  expect([node.missing(good), node.backend.copies]).toEqual([0, 0]);
  expect([account.exported, account.lost.rejected + account.lost.too_large, account.queued]).toEqual([
    good.length,
    bad,
    0,
  ]);
  expect(account.setAside).toBe(node.pipeline.storage ? bad : 0);
  expect([status.state, node.pipeline.pool.usedBytes]).toEqual(['delivering', 0]);
  expect(node.backend.mostOpen).toBeLessThanOrEqual(8);
  expect(requests).toBeLessThanOrEqual(REQUESTS_PER_BATCH * batches + REQUESTS_PER_BAD_RECORD * bad);
});

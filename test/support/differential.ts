// However many processes share the demo capture, the same spans must leave with the same stamps.
import { createHash } from 'node:crypto';
import { expect } from 'vitest';
import { END, INDEX_WIDTH, START } from '../../src/formats/record.js';
import { Scanner } from '../../src/formats/scanner.js';
import { demoRequests, hasCorpus } from './corpus.js';
import { FakeCluster } from './fake-cluster.js';
import { settingsOf, times } from './rig.js';

const LAYOUTS = { 'one process': { a: 1 }, 'two workers': { a: 2 }, 'three nodes': { a: 1, b: 1, c: 1 } };
const CONFIG = {
  Traces: { SendDelay: '3s', TraceTimeout: '4s' },
  RefineryTelemetry: { AddRuleReasonToTrace: true, AddCountsToRoot: true },
  Exporters: [{ Type: 'console', Send: 'all' }],
};
const requests = hasCorpus ? demoRequests() : [];
const scanner = new Scanner();

function fingerprintsOf({ body }) {
  const { count, rows } = scanner.scan('traces', body);
  const bytesOf = (row) => body.subarray(rows[row + START], rows[row + END]);
  return times(count, (record) =>
    createHash('md5')
      .update(bytesOf(record * INDEX_WIDTH))
      .digest('base64'),
  );
}

async function exportedBy(layout, settings) {
  const cluster = new FakeCluster(settings, () => 2);
  await cluster.network.play(async () => {
    await Promise.all(Object.entries(layout).map(([name, workers]) => cluster.start(name, workers)));
    await cluster.wait(2500);
    const { serving } = cluster;
    for (const [index, body] of requests.entries()) serving[index % serving.length].accept(body);
    await cluster.wait(6000);
    await Promise.all(Object.keys(layout).map((name) => cluster.stop(name)));
  });
  return cluster.everStarted.flatMap(({ delivered }) => delivered.flatMap(fingerprintsOf));
}

export async function expectSameInEveryLayout(rules, config = {}) {
  const settings = settingsOf({ ...CONFIG, ...config }, rules);
  const expected = await exportedBy(LAYOUTS['one process'], settings);
  const known = new Set(expected);
  expect(expected.length).toBeGreaterThan(1000);
  for (const layout of ['two workers', 'three nodes']) {
    const exported = await exportedBy(LAYOUTS[layout], settings);
    const differing = exported.filter((span) => !known.has(span)).length;
    expect({ layout, spans: exported.length, differing }).toEqual({ layout, spans: expected.length, differing: 0 });
  }
}

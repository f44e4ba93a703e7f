// Structurally extreme but valid requests, in every format, through every kind of exporter, with a crash among them.
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { grpcBackend, httpBackend } from '../support/backends.js';
import { scratchFolder } from '../support/cleanup.js';
import { EXTREMES } from '../support/extremes.js';
import { CLASSIC_KEY } from '../support/honeycomb.js';
import { request, span } from '../support/otlp.js';
import { startTailrace, until } from '../support/process.js';
import { KEEP_ERRORS, ruleList, seeded, times } from '../support/rig.js';
import { memoryMiB } from '../support/usage.js';

const SEEDS = Number(process.env.EXTREME_SEEDS ?? 5);
const LIMIT_MIB = 256;
/** The runtime's own memory comes on top of the limit, as the docs say. */
const RUNTIME_MIB = 150;
const HEADERS = { 'x-honeycomb-team': CLASSIC_KEY, 'x-honeycomb-dataset': 'd', 'content-encoding': 'gzip' };
const RULES = ruleList([
  KEEP_ERRORS,
  { Name: 'named', SampleRate: 1, Conditions: [{ Field: 'parent_name', Operator: '=', Value: 'x' }] },
]);

const EXPORTERS = {
  'otlp-http': async () => (await httpBackend(undefined, { keep: false })).exporter,
  honeycomb: async () => ({ Type: 'honeycomb', Endpoint: (await httpBackend(undefined, { keep: false })).url }),
  'otlp-grpc': async () => (await grpcBackend()).exporter,
  file: async () => ({ Type: 'file', Path: '/dev/null' }),
  console: async () => ({ Type: 'console' }),
};
const TYPES = Object.keys(EXPORTERS);

test.skipIf(process.platform !== 'linux').each(times(SEEDS, (seed) => [seed, TYPES[seed % TYPES.length]]))(
  'seed %i, to %s',
  async (seed, type) => {
    const random = seeded(seed);
    const settings = {
      folder: scratchFolder(),
      rules: RULES,
      config: {
        Exporters: [await EXPORTERS[type]()],
        Storage: { Path: 'data' },
        Collection: { MaxAlloc: `${LIMIT_MIB}MiB` },
      },
    };
    let node = await startTailrace(settings);
    const sent = [];
    const expectWithinLimit = () =>
      expect(memoryMiB(node.child.pid), sent.join('; ')).toBeLessThan(LIMIT_MIB + RUNTIME_MIB);
    async function post({ path, type: contentType, body }) {
      const gzipped = gzipSync(body, { level: 1 });
      const attempt = async () => (await node.post(gzipped, { ...HEADERS, 'content-type': contentType }, path)).status;
      return until('room', () => attempt().then((status) => status !== 503 && status));
    }

    // Each seed takes the next few kinds, so that 25 seeds cover every kind with every exporter.
    const names = Object.keys(EXTREMES);
    for (let step = 0; step < 5; step++) {
      const name = names[((5 * (seed + Math.floor(seed / TYPES.length)) + step) % 25) % names.length];
      const size = Math.ceil(10 ** (2.5 + 1.5 * random()));
      const status = await post(EXTREMES[name](size));
      sent.push(`${name} at ${size}: ${status}`);
      expect([200, 413], name).toContain(status);
      if (step !== 2) continue;
      expectWithinLimit();
      await node.stop('SIGKILL');
      node = await startTailrace(settings);
    }
    expect(await post({ path: '/v1/traces', type: 'application/x-protobuf', body: request([span()]) })).toBe(200);

    const count = await until(
      'everything to leave',
      async () => {
        const metric = await node.metrics();
        return (
          metric('tailrace_spans_waiting') + metric('tailrace_spans_queued') === 0 &&
          ((name) => metric(`tailrace_spans_${name}_total`))
        );
      },
      50_000,
    );
    expectWithinLimit();
    expect(count('exported') + count('lost')).toBe(count('accepted'));
    // Only what is too large for the backend may be given up.
    expect((await node.metrics())('tailrace_spans_lost_total', 'too_large')).toBe(count('lost'));
  },
  120_000,
);

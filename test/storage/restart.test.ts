// Stops and starts with storage, on the fake clock and disk.
import { describe, expect, test } from 'vitest';
import { frameHeader, notePiece, readFrames } from '../../src/storage/frames.js';
import { FakeDisk } from '../support/fake-disk.js';
import { request, span } from '../support/otlp.js';
import { ERRORS_ONLY, KEEP_ERRORS, rig, ruleList, times } from '../support/rig.js';

const DOWN = () => ({ kind: 'unreachable', detail: '' });

function machine(config = {}, rules = undefined) {
  const files = new FakeDisk();
  const start = (options) =>
    rig({ config: { Storage: { Path: '/fake', MaxSize: '4MiB' }, ...config }, rules, disk: files.mount(), ...options });
  return { files, start };
}

async function stop(node) {
  const drained = node.pipeline.drain(5000);
  await node.run(1000);
  expect(await drained).toBe(0);
}

describe('a graceful stop', () => {
  test('delivers what would be kept, and leaves the rest to meet its error after the restart', async () => {
    const { start } = machine({}, ERRORS_ONLY);
    const first = start();
    first.send([span({ trace: 'due', name: 'due' })]);
    await first.run(2000 - 100);
    first.send([
      span({ trace: 'failed', name: 'failed', parent: true, error: true }),
      span({ trace: 'half', name: 'half', parent: true }),
      span({ trace: 'rooted', name: 'rooted' }),
    ]);
    first.clock.advance(100);
    await stop(first);
    expect([first.spans().map(({ name }) => name), first.engine.holder.tally.records.sampledOut]).toEqual([
      ['failed'],
      1,
    ]);

    const second = start();
    second.send(['due', 'failed', 'half', 'rooted'].map((trace) => span({ trace, name: `${trace} 2`, error: true })));
    await second.run(3000);
    expect(
      second
        .spans()
        .map(({ name }) => name)
        .sort(),
    ).toEqual(['failed 2', 'half', 'half 2', 'rooted', 'rooted 2']);
  });

  test('keeps the same traces at the same rate as no stop at all', async () => {
    const rules = ruleList([KEEP_ERRORS, { Name: 'rest', SampleRate: 5 }]);
    const spans = times(500, (trace) => span({ trace, parent: true }));
    const [steady, { start }] = [rig({ rules }), machine({}, rules)];
    const first = start();
    for (const node of [steady, first]) node.send(spans);
    await stop(first);
    const second = start();
    await Promise.all([steady.run(61_000, 1000), second.run(61_000, 1000)]);
    const weights = (node) => node.spans().map(({ id, attributes }) => [id, attributes.SampleRate]);
    expect([weights(first), weights(second)]).toEqual([weights(steady), []]);
  });
});

test('recovery takes a request that passed only because its resources were known', async () => {
  const { start } = machine({ Storage: { Path: '/fake' } });
  const resources = (count) =>
    Buffer.concat(
      times(count, (pod) =>
        request([span({ trace: pod, parent: true })], { resource: { pod, pad: 'x'.repeat(100_000) } }),
      ),
    );
  const first = start();
  expect(() => start().accept(resources(230))).toThrow(/too many distinct resources/);
  first.accept(resources(20));
  first.accept(resources(230));
  expect(start().engine.holder.waiting.records).toBe(250);
});

test.each(['requests', 'verdicts', 'spool-console.otlp'])(
  'a sound frame in %s that cannot be replayed stops nothing',
  async (folder) => {
    const { files, start } = machine();
    const first = start({ answer: DOWN });
    first.send([span({ trace: 1 }), span({ trace: 2, parent: true })]);
    await first.run(2500);
    const file = files.files.get(files.names(folder)[0]);
    const { type } = readFrames(file.bytes).frames.at(-1);
    const pieces = [
      notePiece({ serial: 9, number: 2, format: 'traces', origin: { headers: {} }, route: '[' }),
      Buffer.from('nonsense'),
    ];
    file.bytes = Buffer.concat([file.bytes, frameHeader(type, pieces, file.bytes.length), ...pieces]);

    const second = start();
    await second.run(61_000, 1000);
    expect([second.spans().length, second.pipeline.storage.volume.unreadableFrames]).toEqual([2, 1]);
    const copies = [...files.files].filter(([path]) => /set-aside|damaged/.test(path));
    expect(copies.map(([, { bytes }]) => bytes.includes('nonsense') || bytes.includes(btoa('nonsense')))).toEqual([
      true,
    ]);
  },
);

test('a trace that throws is set aside whole, and the account balances', async () => {
  const { files, start } = machine();
  const node = start();
  const { sampler } = node.engine.judge.rules.target('');
  const rate = sampler.rate.bind(sampler);
  sampler.rate = (trace) => (trace.size === 2 ? undefined.oneIn : rate(trace));
  node.send([span({ trace: 'bad' }), span({ trace: 'bad' }), span({ trace: 'good' })]);
  await node.run(3000);
  expect(node.engine.holder.tally.records).toMatchObject({ accepted: 3, kept: 1, unreadable: 2, setAside: 2 });
  expect([files.names('set-aside'), start().engine.holder.waiting.records]).toEqual([['set-aside/@journal.jsonl'], 0]);
});

describe.each(['requests', 'spool-console.otlp'])('an older segment of %s', (folder) => {
  async function withSegments() {
    const { files, start } = machine();
    const first = start({ answer: DOWN });
    for (let trace = 0; trace < 12; trace++) {
      first.send([span({ trace, parent: folder === 'requests', attributes: { pad: 'x'.repeat(20_000) } })]);
      await first.run(500);
    }
    expect(files.names(folder).length).toBeGreaterThan(1);
    return { start, file: files.files.get(files.names(folder)[0]) };
  }

  test.each([
    ['in a frame', (bytes) => bytes.length >> 1],
    ['between two frames', (bytes) => readFrames(bytes).frames.at(-1).at - 13],
    ['to nothing', () => 0],
  ])('that was cut %s is damage', async (_, lengthOf) => {
    const { start, file } = await withSegments();
    file.bytes = file.bytes.subarray(0, lengthOf(file.bytes));
    expect(start().pipeline.storage.volume.damagedSegments).toBe(1);
  });

  test('that is whole is not', async () => {
    const { start } = await withSegments();
    expect(start().pipeline.storage.volume).toMatchObject({ damagedSegments: 0, tornTails: 0 });
  });
});

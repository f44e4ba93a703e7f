import { cpSync } from 'node:fs';
import { expect, test } from 'vitest';
import { localDisk } from '../../src/storage/disk.js';
import { frameHeader } from '../../src/storage/frames.js';
import { FIXTURE, FIXTURE_CONFIG, FIXTURE_RULES } from '../fixtures/format-1.js';
import { scratchFolder } from '../support/cleanup.js';
import { FakeDisk } from '../support/fake-disk.js';
import { span, traceId } from '../support/otlp.js';
import { everyTrace, oneIn, rig, times } from '../support/rig.js';

const MIB = 2 ** 20;
const padded = (trace, bytes, parent = true) => span({ trace, parent, attributes: { pad: 'x'.repeat(bytes) } });

/** Each call of the result is a start after a crash. */
function machine(config = {}, rest = {}) {
  const files = new FakeDisk();
  const logged = [];
  const note = (fields, message) => logged.push({ ...fields, message });
  const log = { debug() {}, info() {}, warn: note, error: note };
  const start = (options = {}) =>
    rig({
      config: { ...config, Storage: { Path: '/fake', ...config.Storage } },
      disk: files.mount(),
      log,
      ...rest,
      ...options,
    });
  return { files, logged, start };
}

test('a torn tail is cut, and what was whole comes back', async () => {
  const { files, start, logged } = machine();
  const first = start();
  for (const trace of [1, 2]) first.send([span({ trace })]);
  const file = files.files.get(files.names('requests')[0]);
  file.bytes = file.bytes.subarray(0, -5);
  const second = start();
  await second.run(3000);
  expect(second.spans().map(({ trace }) => trace)).toEqual([traceId(1)]);
  expect(logged).toMatchObject(
    [{ message: /cut off a write/ }].map(({ message }) => ({ message: expect.stringMatching(message) })),
  );
  expect(second.pipeline.storage.volume).toMatchObject({ tornTails: 1, damagedSegments: 0 });
});

test('a damaged segment is set aside, counted and named, and the rest of it is read', async () => {
  const { files, start, logged } = machine();
  const first = start();
  for (const name of ['one', 'two', 'three']) first.send([span({ trace: name, name })]);
  const [path] = files.names('requests');
  const { bytes } = files.files.get(path);
  bytes[bytes.indexOf('two')] ^= 1;
  const second = start();
  await second.run(6000);
  expect(second.spans().map(({ name }) => name)).toEqual(['one', 'three']);
  expect([second.pipeline.storage.volume.damagedSegments, logged[0].segment, files.names('requests')]).toEqual([
    1,
    `/fake/${path}`,
    [`${path}.damaged`],
  ]);
});

test('a later format is refused, and left as it is', () => {
  const { files, start } = machine();
  const text = Buffer.from('tailrace 2');
  files.files.set('requests/000000000001.seg', {
    bytes: Buffer.concat([frameHeader(0, [text], 0), text, Buffer.from('x')]),
  });
  expect(start).toThrow(/written by a later tailrace/);
  expect(files.used).toBe(24);
});

test('dynamic samplers resume their rates', async () => {
  const rules = everyTrace({
    EMAThroughputSampler: {
      GoalThroughputPerSec: 10,
      AdjustmentInterval: '2s',
      InitialSampleRate: 1,
      FieldList: ['name'],
    },
  });
  const { start } = machine({}, { rules });
  const first = start();
  for (let second = 0; second < 30; second++) {
    first.send(times(200, (trace) => span({ trace: `${second}/${trace}` })));
    await first.run(1000);
  }
  const second = start();
  second.send(times(200, (trace) => span({ trace })));
  await second.run(2500);
  expect([...new Set(second.spans().map(({ attributes }) => attributes.SampleRate))]).toEqual([20]);
});

test('waiting spans of ten times the memory limit live on disk, and none is decided early', async () => {
  const { start } = machine({ Collection: { MaxAlloc: '2MiB' }, Storage: { MaxSize: '64MiB' } });
  const node = start();
  for (let round = 0; round < 200; round++) {
    node.send(times(10, (trace) => padded(`${round % 50}/${trace}`, 10_500)));
    await node.run(100);
    expect(node.engine.holder.memory.used).toBeLessThan(2 * MIB);
  }
  expect([node.engine.holder.waiting.bytes > 20 * MIB, node.spans().length]).toEqual([true, 0]);
  const recovered = start();
  expect(recovered.engine.holder.memory.used).toBeLessThan(2 * MIB);
  await recovered.run(62_000, 500);
  expect(recovered.spans().filter(({ attributes }) => attributes.pad.length === 10_500)).toHaveLength(2000);
});

test('a few stragglers do not hold the segments that they came in', async () => {
  const { files, start } = machine(
    { Storage: { MaxSize: '8MiB' }, Traces: { SendDelay: '200ms', TraceTimeout: '10m' } },
    { rules: oneIn(1) },
  );
  const node = start();
  for (let round = 0; round < 200; round++) {
    node.send([padded(`slow ${round}`, 10), ...times(5, (trace) => padded(`${round}/${trace}`, 10_000, false))]);
    await node.run(500);
  }
  await node.run(10_000);
  expect(files.used).toBeLessThan(1.2 * MIB);
  const recovered = start();
  await recovered.run(601_000, 10_000);
  expect(recovered.spans().map(({ attributes }) => attributes.pad.length)).toEqual(Array(200).fill(10));
});

test('MaxSize leads to retryable refusals, which end without a restart', async () => {
  let isDown = true;
  const { files, start } = machine(
    { Storage: { MaxSize: '1MiB' } },
    { answer: () => ({ kind: isDown ? 'unavailable' : 'sent', detail: '' }) },
  );
  const node = start();
  let accepted = 0;
  const flood = async () => {
    for (; accepted < 500; accepted++) {
      node.send([padded(accepted, 20_000, false)]);
      await node.run(100);
    }
  };
  await expect(flood()).rejects.toMatchObject({ kind: 'unavailable' });
  await node.run(10_000);
  expect(files.used).toBeLessThan(1.02 * MIB);
  isDown = false;
  await node.run(10_000);
  expect(node.spans()).toHaveLength(accepted);
  expect(node.send([span()]).offered).toBe(1);
});

test('a journal of format 1 opens whole', async () => {
  const folder = scratchFolder();
  cpSync(FIXTURE, folder, { recursive: true });
  const node = rig({ config: FIXTURE_CONFIG, rules: FIXTURE_RULES, disk: localDisk(folder) });
  expect(node.engine.judge.rules.target('').leaves.get('rest').sampler.save().rates).toEqual([['dropped•,', 1000]]);
  node.send(['kept', 'dropped 0'].map((trace) => span({ trace, name: `late ${trace}`, parent: true })));
  await node.run(62_000, 1000);
  const seen = node.delivered.flatMap(({ route, body }) =>
    ['queued', 'late kept', 'late dropped', 'waiting span', 'waiting log', 'waiting event']
      .filter((text) => body.includes(text))
      .map((text) => `${text} ${route.headers.tenant}`),
  );
  expect(seen.sort()).toEqual([
    'late kept undefined',
    'queued a',
    'waiting event b',
    'waiting log b',
    'waiting span b',
  ]);
});

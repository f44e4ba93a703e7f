import { EventEmitter } from 'node:events';
import { expect, test, vi } from 'vitest';
import { BufferPool } from '../../src/base/buffer-pool.js';
import { ManualClock } from '../../src/base/clock.js';
import { Refusal } from '../../src/base/refusal.js';
import { BodyReader } from '../../src/receivers/body.js';
import { times } from '../support/rig.js';

const [KIB, MIB] = [2 ** 10, 2 ** 20];
const READ = Buffer.alloc(64 * KIB);

/** Uploads may hold 16 MiB of its 64. */
function readerRig() {
  const [clock, pool] = [new ManualClock(), new BufferPool()];
  const memory = {
    limit: 64 * MIB,
    otherBytes: 0,
    isQueueFull: false,
    get isPressed() {
      return pool.usedBytes + this.otherBytes > 0.85 * this.limit;
    },
  };
  const admit = vi.fn((bytes) => {
    if (memory.isQueueFull || pool.usedBytes + memory.otherBytes + bytes > memory.limit)
      throw new Refusal('unavailable', 'full');
  });
  const bodies = new BodyReader({ pool, admit }, memory, clock);
  const upload = (declaredBytes, sentBytes = 0) => {
    const stream = new EventEmitter();
    const sender = {
      isEvicted: false,
      send(bytes) {
        for (let left = bytes; left > 0; left -= READ.length) stream.emit('data', READ.subarray(0, left));
      },
      end() {
        stream.emit('end');
        return outcome;
      },
    };
    const onEvict = () => {
      sender.isEvicted = true;
    };
    const outcome = bodies.read(stream, { maxBytes: 64 * MIB, declaredBytes, onEvict }).then(
      ({ buffer }) => pool.release(buffer) ?? 'read',
      ({ kind }) => kind,
    );
    sender.send(sentBytes);
    return sender;
  };
  return { clock, pool, memory, admit, upload, post: (bytes) => upload(bytes, bytes).end() };
}

test.each([
  [40 * MIB, 0, 0],
  [40 * MIB, 1000, 2048],
  [40 * MIB, 3 * MIB, 6.75 * MIB],
  [undefined, 3 * MIB, 6.75 * MIB],
  [MIB, 64 * KIB, 128 * KIB],
])('a body that declares %s and sends %i asks for and holds at most %i', (declared, sent, most) => {
  const { upload, pool, admit } = readerRig();
  upload(declared, sent);
  expect(Math.max(pool.usedBytes, ...admit.mock.calls.flat())).toBeLessThanOrEqual(most);
});

test('a usual request is read into one buffer', async () => {
  const { post, pool } = readerRig();
  const take = vi.spyOn(pool, 'take');
  expect([await post(500_000), take.mock.calls]).toEqual(['read', [[500_000]]]);
});

test.each([50 * MIB, undefined])('a body that memory can never hold is too large, declaring %s', async (declared) => {
  expect(
    await readerRig()
      .upload(declared, 50 * MIB)
      .end(),
  ).toBe('too-large');
});

test('the longest stalled is evicted, and only when its room is needed', async () => {
  const { upload, post, clock } = readerRig();
  const stalled = times(4, () => upload(4 * MIB, 3 * MIB));
  stalled[0].send(0.9 * MIB);
  clock.advance(1000);
  expect(stalled.map(({ isEvicted }) => isEvicted)).toEqual([false, false, false, false]);
  expect([await post(MIB), await post(MIB)]).toEqual(['read', 'read']);
  expect(stalled.map(({ isEvicted }) => isEvicted)).toEqual([false, true, false, false]);
  expect(await stalled[1].end()).toBe('unavailable');
});

test.each([
  ['a dribble is no progress', 1000, 'read'],
  ['uploads that make progress are left alone', 300 * KIB, 'unavailable'],
])('%s', async (_, stepBytes, outcome) => {
  const { upload, post, clock } = readerRig();
  const senders = times(4, () => upload(4 * MIB, 0.6 * MIB));
  for (let step = 0; step < 10; step++) {
    clock.advance(100);
    for (const sender of senders) sender.send(stepBytes);
  }
  expect(await post(MIB)).toBe(outcome);
});

test('one large upload and small ones do not shut each other out', async () => {
  const { upload, post } = readerRig();
  const small = upload(MIB, MIB / 2);
  const large = upload(40 * MIB, 30 * MIB);
  expect(await post(MIB)).toBe('read');
  small.send(MIB / 2);
  large.send(10 * MIB);
  expect([await small.end(), await large.end()]).toEqual(['read', 'read']);
});

test.each([
  ['memory is nearly full', 4 * MIB, { otherBytes: 53 * MIB }, 'read', true],
  ['memory is full', MIB, { otherBytes: 62.5 * MIB }, 'read', true],
  ['a queue is full', 4 * MIB, { isQueueFull: true }, 'unavailable', false],
])('a stalled upload, when %s', async (_, heldBytes, state, outcome, isEvicted) => {
  const { upload, post, clock, memory } = readerRig();
  const stalled = upload(heldBytes, heldBytes - 1);
  clock.advance(1000);
  Object.assign(memory, state);
  expect([await post(MIB), stalled.isEvicted]).toEqual([outcome, isEvicted]);
});

import { expect, test } from 'vitest';
import xxhash from 'xxhash-wasm';
import { ManualClock } from '../../src/base/clock.js';
import { silentLog } from '../../src/base/log.js';
import { dnsDirectory, isClustered } from '../../src/cluster/membership/directory.js';
import { Peer } from '../../src/cluster/membership/peer.js';
import { positionOf, Ring } from '../../src/cluster/membership/ring.js';
import { idBytes } from '../../src/formats/trace-id.js';
import { oneIn, seeded, settingsOf, times } from '../support/rig.js';

const names = (count) => times(count, (index) => `http://10.0.0.${index}:8081`);
const POSITIONS = times(300_000, (n) => positionOf(Int32Array.of(0, 0, 0, n), 0));

test.each([2, 3, 5, 10, 30, 100])(
  'of %i nodes the busiest owns at most 1.1 times the mean, and one more moves only its share',
  (count) => {
    const [before, after] = [new Ring(names(count)), new Ring(names(count + 1).reverse())];
    const loads = new Map();
    const movedTo = [];
    for (const position of POSITIONS) {
      const [was, is] = [before.ownerAt(position), after.ownerAt(position)];
      loads.set(was, (loads.get(was) ?? 0) + 1);
      if (is !== was) movedTo.push(is);
    }
    expect(Math.max(...loads.values())).toBeLessThan((1.1 * POSITIONS.length) / count);
    expect(new Set(movedTo)).toEqual(new Set([names(count + 1).at(-1)]));
    expect((movedTo.length * (count + 1)) / POSITIONS.length).toBeCloseTo(1, 0.8);
  },
);

test("a trace's position is the XXH32 of its id, as on released nodes", async () => {
  const { h32Raw } = await xxhash();
  const random = seeded(1);
  const ids = times(1000, () => Int32Array.from({ length: 4 }, () => random() * 2 ** 32));
  expect(ids.map((id) => positionOf(id, 0) >>> 0)).toEqual(ids.map((id) => h32Raw(idBytes(id))));
});

test('beside released nodes, a peer that keeps falling must stay up ever longer before it is taken back', () => {
  const clock = new ManualClock();
  const peer = new Peer({ abort() {} }, true, clock);
  const secondsUntilServing = () => {
    peer.noteFall();
    peer.noteAnswer({ isLeaving: false }, clock.now());
    let seconds = 0;
    for (; peer.isFlapping; seconds++) clock.advance(1000);
    return seconds;
  };
  expect(times(5, secondsUntilServing)).toEqual([0, 0, 4, 8, 16]);
  clock.advance(300_000);
  expect(secondsUntilServing()).toBe(0);
});

test('DNS is resolved again, and while it is down the last answer stays', async () => {
  const { config } = settingsOf(
    { PeerManagement: { Type: 'dns', Peers: ['tailrace.svc'] }, Network: { PeerListenAddr: ':9000' } },
    oneIn(1),
  );
  const answers = [['10.0.0.1'], undefined, ['10.0.0.1', 'fd00::2']];
  const directory = dnsDirectory(
    () => config,
    silentLog,
    async () => answers.shift().map((address) => ({ address })),
  );
  const seen = [];
  for (const _ of [1, 2, 3]) seen.push(await directory.refresh().then(directory.addresses));
  expect(seen).toEqual([
    ['http://10.0.0.1:9000'],
    ['http://10.0.0.1:9000'],
    ['http://10.0.0.1:9000', 'http://[fd00::2]:9000'],
  ]);
});

test.each([
  [[], false],
  [['http://127.0.0.1:8081'], false],
  [['http://127.0.0.1:8082'], true],
  [['http://other:8081'], true],
])('with the peers %j the peer port is opened: %s', (Peers, expected) => {
  expect(isClustered(settingsOf({ PeerManagement: { Peers } }, oneIn(1)).config)).toBe(expected);
});

import { expect, test } from 'vitest';
import { ManualClock } from '../../src/base/clock.js';
import { silentLog } from '../../src/base/log.js';
import { KeyGate } from '../../src/receivers/gate.js';
import { KeyLookup } from '../../src/receivers/key-lookup.js';
import { CLASSIC_KEY } from '../support/honeycomb.js';
import { oneIn, settingsOf } from '../support/rig.js';

function gateOf(settings = {}) {
  const { config } = settingsOf(settings, oneIn(1));
  const upstream = { asked: 0, status: 200, clock: new ManualClock() };
  const ask = async (key) => {
    upstream.asked++;
    return {
      status: upstream.status,
      body: Buffer.from(JSON.stringify({ id: `id-${key}`, environment: { name: `env-${key}` } })),
    };
  };
  const gate = new KeyGate(() => config, new KeyLookup(ask, () => 60_000, upstream.clock, silentLog));
  const admit = (key, dataset) =>
    gate.originOf('traces', { 'x-honeycomb-team': key }, dataset).catch(({ kind }) => ({ key: kind, target: kind }));
  return { admit, upstream };
}

test.each([
  ['none', ['unauthenticated', 'listed', 'byid', 'other']],
  ['all', ['send', 'send', 'send', 'send']],
  ['nonblank', ['unauthenticated', 'send', 'send', 'send']],
  ['listedonly', ['unauthenticated', 'send', 'send', 'other']],
  ['unlisted', ['unauthenticated', 'listed', 'byid', 'send']],
  ['missingonly', ['send', 'listed', 'byid', 'other']],
])('SendKeyMode %s', async (SendKeyMode, expected) => {
  const AccessKeys = { SendKey: 'send', SendKeyMode, ReceiveKeys: ['listed'], ReceiveKeyIDs: ['id-byid'] };
  const keysUnder = async (extra) =>
    Promise.all(
      ['', 'listed', 'byid', 'other'].map(
        async (key) => (await gateOf({ AccessKeys: { ...AccessKeys, ...extra } }).admit(key)).key,
      ),
    );
  expect(await keysUnder({})).toEqual(expected);
  expect(await keysUnder({ AcceptOnlyListedKeys: true })).toEqual([
    'unauthenticated',
    expected[1],
    expected[2],
    'unauthenticated',
  ]);
});

test('the target is the environment of the key after replacement, or the prefixed dataset of a classic key', async () => {
  const { admit, upstream } = gateOf({
    General: { DatasetPrefix: 'old' },
    AccessKeys: { SendKey: 'send', SendKeyMode: 'missingonly' },
  });
  expect(await admit(CLASSIC_KEY, 'web')).toMatchObject({ target: 'old.web', dataset: 'web' });
  expect((await admit(`hcaic_${'a'.repeat(58)}`, 'web')).target).toBe('old.web');
  expect((await admit(CLASSIC_KEY)).target).toBe('unauthenticated');
  expect(upstream.asked).toBe(0);
  expect((await admit('', 'web')).target).toBe('env-send');
});

test('a failed lookup is a retryable refusal or a stale answer', async () => {
  const { admit, upstream } = gateOf();
  await Promise.all([admit('a'), admit('a')]);
  await admit('a');
  expect(upstream.asked).toBe(1);
  upstream.status = 500;
  upstream.clock.advance(61_000);
  expect([(await admit('a')).target, (await admit('b')).target, (await admit('a')).target]).toEqual([
    'env-a',
    'unavailable',
    'env-a',
  ]);
  upstream.status = 401;
  upstream.clock.advance(6000);
  await admit('a');
  await new Promise(setImmediate);
  expect((await admit('a')).target).toBe('unauthenticated');
});

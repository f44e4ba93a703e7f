import type { IncomingHttpHeaders } from 'node:http';
import { memoized } from '../base/maps.js';
import { Refusal } from '../base/refusal.js';
import { bearerToken, digestOf, isSecret } from '../base/secrets.js';
import type { Config } from '../config/config-schema.js';
import { isClassicKey } from '../formats/honeycomb/keys.js';
import type { Format, Origin } from '../formats/record.js';
import { internOrigin } from '../formats/record.js';
import type { Gate, Keys } from './intake.js';
import type { KeyLookup } from './key-lookup.js';

type AccessKeys = Config['AccessKeys'];

const MAX_HEADER_LENGTH = 64 * 1024;
const MAX_USER_AGENT_LENGTH = 512;

/** Which keys each `SendKeyMode` replaces. */
const REPLACED: Record<AccessKeys['SendKeyMode'], readonly ('blank' | 'listed' | 'other')[]> = {
  none: [],
  all: ['blank', 'listed', 'other'],
  nonblank: ['listed', 'other'],
  listedonly: ['listed'],
  unlisted: ['other'],
  missingonly: ['blank'],
};

/** Keys are compared by digest, so that the time taken says nothing about them. */
const digestsOf = memoized((keys: readonly string[]) => new Set(keys.map(digestOf)), 4);

/** Checks and replaces keys, alike on every transport. */
export class KeyGate implements Gate {
  /** There is no `lookup` without a Honeycomb exporter. Then no key is needed, and none is sent anywhere. */
  constructor(
    private readonly config: () => Config,
    private readonly lookup: KeyLookup | undefined,
  ) {}

  async originOf(
    format: Format,
    headers: IncomingHttpHeaders,
    dataset = String(headers['x-honeycomb-dataset'] ?? ''),
  ): Promise<Origin> {
    const { AccessKeys: access, Network } = this.config();
    const given = keyIn(headers);
    const key = access.AcceptOnlyListedKeys || access.SendKey ? await this.admit(given, access) : given;
    const forwarded: Record<string, string> = {};
    for (const name of Network.ForwardHeaders.map((each) => each.toLowerCase())) {
      const value = name === 'x-honeycomb-team' ? sendable('authorization', key) : headerOf(headers, name);
      if (value) forwarded[name] = value;
    }
    const isSendKey = access.SendKeyMode !== 'none' && isSecret(key, access.SendKey);
    const origin: Origin = {
      // A peer checks it again, if its port is unguarded.
      key: this.lookup || access.AcceptOnlyListedKeys || isClassicKey(key) ? sendable('authorization', key) : '',
      ...(isSendKey && { isSendKey }),
      dataset,
      target: await this.targetOf(key, dataset, format),
      userAgent: headers['user-agent']?.slice(0, MAX_USER_AGENT_LENGTH) ?? '',
      headers: forwarded,
    };
    return internOrigin(origin);
  }

  async keysOf(headers: IncomingHttpHeaders): Promise<Keys> {
    const access = this.config().AccessKeys;
    const given = keyIn(headers);
    return { given, replaced: access.AcceptOnlyListedKeys || access.SendKey ? await this.admit(given, access) : given };
  }

  /** Returns the key to send under. Acceptance comes first, so that replacing never lets an unlisted key in. */
  private async admit(key: string, access: AccessKeys): Promise<string> {
    const { AcceptOnlyListedKeys, SendKey, SendKeyMode } = access;
    const standing = key === '' ? 'blank' : (await this.isListed(key, access)) ? 'listed' : 'other';
    if (AcceptOnlyListedKeys && standing !== 'listed' && !(SendKey && digestOf(key) === digestOf(SendKey))) {
      throw new Refusal(
        'unauthenticated',
        'invalid API key - check your credentials: it is not among the accepted keys',
      );
    }
    return SendKey && REPLACED[SendKeyMode].includes(standing) ? SendKey : key;
  }

  private async isListed(key: string, { ReceiveKeys, ReceiveKeyIDs }: AccessKeys): Promise<boolean> {
    if (digestsOf(ReceiveKeys).has(digestOf(key))) return true;
    if (ReceiveKeyIDs.length === 0 || isClassicKey(key)) return false;
    const details = await this.lookup?.find(key);
    return details !== undefined && details.id !== '' && ReceiveKeyIDs.includes(details.id);
  }

  private async targetOf(key: string, dataset: string, format: Format): Promise<string> {
    const { lookup } = this;
    if (isClassicKey(key)) {
      if (lookup && format === 'traces' && !dataset)
        throw new Refusal('unauthenticated', "missing 'x-honeycomb-dataset' header, which a classic key needs");
      const { DatasetPrefix } = this.config().General;
      return DatasetPrefix && dataset ? `${DatasetPrefix}.${dataset}` : dataset;
    }
    if (!lookup) return '';
    if (!key) throw new Refusal('unauthenticated', "missing 'x-honeycomb-team' header");
    const details = await lookup.find(key);
    if (!details)
      throw new Refusal('unauthenticated', 'invalid API key - check your credentials: Honeycomb does not know it');
    return details.environment;
  }
}

/** A bearer token may be meant for something else, so its form is checked only where it leaves again. */
function keyIn(headers: IncomingHttpHeaders): string {
  return (
    headerOf(headers, 'x-honeycomb-team') ||
    headerOf(headers, 'x-hny-team') ||
    (bearerToken(headers.authorization) ?? '')
  );
}

function headerOf(headers: IncomingHttpHeaders, name: string): string {
  return sendable(name, String(headers[name] ?? ''));
}

/** For a header that must leave again. One that no client could send would block its queue for good. */
function sendable(name: string, value: string): string {
  if (value.length <= MAX_HEADER_LENGTH && /^[\x20-\x7e]*$/.test(value)) return value;
  throw new Refusal(
    'malformed',
    `the header ${name} must be printable ASCII of at most ${MAX_HEADER_LENGTH} characters`,
  );
}

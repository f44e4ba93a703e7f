import { addExtension, Packr, Unpackr } from 'msgpackr';
import { httpBackend } from './backends.js';

export const CLASSIC_KEY = 'c1a551c0c1a551c0c1a551c0c1a551c0';
/** The mock knows any key of this form, and calls its environment and its id by the name in it. */
export const keyFor = (environment) => `hcaik_${environment}_0123456789abcdefghij`;

const packr = new Packr({ useRecords: false, variableMapSize: true });
const unpackr = new Unpackr({ useRecords: false, mapsAsObjects: true, int64AsType: 'auto' });
export const pack = (value) => Buffer.from(packr.pack(value));

// The library would round a timestamp to milliseconds.
addExtension({
  type: 0xff,
  unpack(bytes) {
    const view = Buffer.from(bytes);
    if (view.length === 4) return `${view.readUInt32BE(0)}.000000000`;
    const packed = view.readBigUInt64BE(0);
    const [seconds, nanos] =
      view.length === 8 ? [packed & (2n ** 34n - 1n), packed >> 34n] : [view.readBigInt64BE(4), view.readUInt32BE(0)];
    return `${seconds}.${String(nanos).padStart(9, '0')}`;
  },
});

export function eventsOf({ body, url, headers }) {
  const entries = headers['content-type'].includes('json') ? JSON.parse(body) : unpackr.unpack(body);
  return entries.map((entry) => ({
    ...entry,
    dataset: decodeURIComponent(url.slice('/1/batch/'.length)),
    key: headers['x-honeycomb-team'],
  }));
}

export const json = (body, status = 200) => ({
  status,
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify(body),
});

/** Honeycomb's API on loopback. `intercept` may answer a request in its place. */
export async function honeycombBackend(intercept = () => undefined) {
  const backend = await httpBackend((request) => {
    const answer = intercept(request);
    if (answer) return answer;
    if (request.url.startsWith('/1/batch/')) return json(eventsOf(request).map(() => ({ status: 202 })));
    if (request.url !== '/1/auth') return undefined;
    const name = /^hcaik_([a-z]+)_/.exec(request.headers['x-honeycomb-team'])?.[1];
    return name ? json({ id: `id-${name}`, environment: { name } }) : json({ error: 'unknown API key' }, 401);
  });
  return Object.assign(backend, {
    events: () => backend.requests.filter(({ url }) => url.startsWith('/1/batch/')).flatMap(eventsOf),
  });
}

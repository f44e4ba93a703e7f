import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { HttpClient } from '../base/http-client.js';
import { messageOf, silentLog } from '../base/log.js';
import { ConfigError, type Path } from './problems.js';
import { isHttpUrl } from './values.js';

/** The bytes of one config or rules file. */
export interface Source {
  /** For messages. A URL's credentials and query are left out. */
  readonly name: string;
  readonly bytes: Buffer;
  readonly syntax: 'yaml' | 'toml';
  readonly isRemote: boolean;
  /** For a config that was made from variables: the one that gave a setting, for messages. */
  variableAt?(path: Path): string | undefined;
}

const MAX_BYTES = 16 * 2 ** 20;
const FETCH_TIMEOUT_MS = 10_000;

export function inlineSource(name: string, text: string): Source {
  return { name, bytes: Buffer.from(text), syntax: 'yaml', isRemote: false };
}

/** Reads a path, or a `file`, `http` or `https` URL. `key` goes to a server as `X-Honeycomb-Team`. */
export async function readSource(location: string, key?: string): Promise<Source> {
  const isRemote = isHttpUrl(location);
  const name = isRemote ? withoutSecrets(location) : location;
  try {
    const { bytes, type } = isRemote
      ? await download(location, key)
      : { bytes: await readFile(location.startsWith('file:') ? fileURLToPath(location) : location), type: '' };
    const isToml = /toml/i.test(type) || (!/yaml|json/i.test(type) && /\.toml$/i.test(name));
    return { name, bytes, syntax: isToml ? 'toml' : 'yaml', isRemote };
  } catch (error) {
    throw new ConfigError([
      { file: name, message: `cannot be read (${messageOf(error)}): check the ${isRemote ? 'URL' : 'path'}` },
    ]);
  }
}

export function withoutSecrets(location: string): string {
  const { origin, pathname } = new URL(location);
  return origin + pathname;
}

async function download(url: string, key: string | undefined): Promise<{ bytes: Buffer; type: string }> {
  const client = new HttpClient(
    { Endpoint: url, Headers: {}, Timeout: FETCH_TIMEOUT_MS, isExactUrl: true, maxReplyBytes: MAX_BYTES },
    silentLog,
  );
  const { status, headers, body } = await client
    .request('GET', '', key ? { 'x-honeycomb-team': key } : {})
    .finally(() => client.close());
  if (status !== 200) throw new Error(`the server answered ${status}`);
  if (body.length > MAX_BYTES) throw new Error('it is larger than 16 MiB');
  return { bytes: body, type: String(headers['content-type'] ?? '') };
}

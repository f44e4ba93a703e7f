import type { IncomingHttpHeaders } from 'node:http';
import { memoized } from '../base/maps.js';
import { Refusal } from '../base/refusal.js';
import type { Config } from '../config/config-schema.js';
import type { Format, Origin } from '../formats/record.js';
import type { Gate } from './intake.js';

const MAX_HEADER_LENGTH = 8192;

/** Equal origins are one object, which lets exporters remember their routes. */
const intern = memoized((json: string): Origin => JSON.parse(json));

export class HeaderGate implements Gate {
  constructor(private readonly config: () => Config) {}

  originOf(_format: Format, headers: IncomingHttpHeaders): Origin {
    const forwarded: Record<string, string> = {};
    for (const name of this.config().Network.ForwardHeaders) {
      const value = headerOf(headers, name.toLowerCase());
      if (value) forwarded[name.toLowerCase()] = value;
    }
    const origin: Origin = {
      key: '',
      dataset: '',
      target: '',
      userAgent: headers['user-agent']?.slice(0, 256) ?? '',
      headers: forwarded,
    };
    return intern(JSON.stringify(origin));
  }
}

/** A header that must leave again. One that no client could send would block its queue for good. */
function headerOf(headers: IncomingHttpHeaders, name: string): string {
  const value = String(headers[name] ?? '');
  if (value.length <= MAX_HEADER_LENGTH && /^[\x20-\x7e]*$/.test(value)) return value;
  throw new Refusal(
    'malformed',
    `the header ${name} must be printable ASCII of at most ${MAX_HEADER_LENGTH} characters`,
  );
}

import { unescape as percentDecoded } from 'node:querystring';
import { isExempt } from './no-proxy.js';

export interface ForwardProxy {
  /** The variable that names it. Messages give this and never its value, which may hold a password. */
  readonly variable: string;
  /** Without the user and password. */
  readonly url: URL;
  /** `user:password`. */
  readonly credentials: string | undefined;
}

type Environment = Readonly<Record<string, string | undefined>>;

/** The proxy that the environment names for a URL, if any. Throws if that one cannot be used. */
export function proxyFor(target: URL, environment: Environment = process.env): ForwardProxy | undefined {
  const isSecure = target.protocol === 'https:';
  const inEitherCase = (name: string) => (environment[name] ? name : name.toLowerCase());
  const variable = inEitherCase(isSecure ? 'HTTPS_PROXY' : 'HTTP_PROXY');
  const value = environment[variable]?.trim();
  const host = target.hostname.replace(/^\[|\]$/g, '');
  const port = Number(target.port || (isSecure ? 443 : 80));
  if (!value || isExempt(host, port, environment[inEitherCase('NO_PROXY')] ?? '')) return undefined;

  const written = value.includes('://') ? value : `http://${value}`;
  const url = URL.canParse(written) ? new URL(written) : undefined;
  // An @ after the host means that part of a password was taken for the host.
  if (!url || (url.pathname + url.search + url.hash).includes('@'))
    throw unusableProxy(variable, 'it is not a URL, or a user or password in it is not percent-encoded', host);
  if (!/^https?:$/.test(url.protocol)) throw unusableProxy(variable, 'only http and https proxies are supported', host);
  return { variable, url: new URL(url.origin), credentials: credentialsOf(url) };
}

export function unusableProxy(variable: string, cause: string, host: string): Error {
  return new Error(
    `${variable} cannot be used (${cause}): set it to a URL such as http://proxy:3128, or add ${host} to NO_PROXY`,
  );
}

/** A URL's `user:password`, decoded. */
export function credentialsOf({ username, password }: URL): string | undefined {
  return username || password ? percentDecoded(`${username}:${password}`) : undefined;
}

export function basicAuthorization(credentials: string): string {
  return `Basic ${Buffer.from(credentials).toString('base64')}`;
}

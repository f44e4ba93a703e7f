// Senders join a base URL and a route by hand, and people give a route's URL for the base.

/** The start of a data route, left at the end of a base URL. */
const BASE = '(?:/v1(?:/(?:traces|logs|metrics))?|/1(?:/(?:batch|events)(?:/[^/]+)?)?)';
const ROUTE = '(v1/(?:traces|logs|metrics)|1/(?:batch|events)/[^/]+)';
const JOINED_PATH = new RegExp(`^${BASE}{0,2}?/?${ROUTE}/?$`);
const BASE_PATH = new RegExp(`^${BASE}?/?$`);
/** A route that was appended to a base URL with a query. */
const JOINED_QUERY = new RegExp(`^(.*[^=])/${ROUTE}$`);

/** The URL that the sender meant. */
export function normalizeUrl(url: string): string {
  if (!url.startsWith('/')) return url;
  const [written] = url.split('?', 1);
  const query = url.slice(written.length);
  const path = written.replace(/\/(?:\.?\/)+/g, '/');
  const joined = BASE_PATH.test(path) && JOINED_QUERY.exec(query);
  if (joined) return `/${joined[2]}${joined[1]}`;
  const route = JOINED_PATH.exec(path)?.[1];
  return (route ? `/${route}` : path) + query;
}

/** The parts of a URL's path, as the most lenient server would read them. */
export function segmentsOf(url: string): string[] {
  return url
    .split(/[?#]/, 1)[0]
    .replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)))
    .toLowerCase()
    .split(/[/\\]/)
    .map((segment) => segment.split(';', 1)[0])
    .filter((segment) => segment !== '' && segment !== '.');
}

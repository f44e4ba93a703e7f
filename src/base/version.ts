import { readFileSync } from 'node:fs';

export const VERSION: string = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')).version;
export const USER_AGENT = `tailrace/${VERSION} node/${process.versions.node} (${process.platform}/${process.arch})`;

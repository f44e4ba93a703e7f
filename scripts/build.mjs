// Installs and compiles whatever is missing or stale, so that a fresh clone needs only `npm start` or `npm test`.
import { execSync } from 'node:child_process';
import { chmodSync, existsSync, readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const BIN = 'dist/cli/main.js';
const changedAt = (path) => (existsSync(path) ? statSync(path).mtimeMs : 0);
// Standard output belongs to the command that comes next.
const run = (command) => execSync(command, { stdio: ['ignore', 2, 2] });

// During `prepare` npm is installing already, and has not yet written its record of the tree.
const installing = process.env.npm_lifecycle_event === 'prepare';
const stale = changedAt('node_modules/.package-lock.json') < changedAt('package-lock.json');
if (!existsSync('node_modules/typescript') || (stale && !installing)) {
  run('npm ci --include=dev --ignore-scripts --no-audit --no-fund');
}

const sources = readdirSync('src', { recursive: true }).map((file) => join('src', file));
if (process.argv.includes('--force') || sources.some((file) => changedAt(file) > changedAt(BIN))) {
  rmSync('dist', { recursive: true, force: true });
  run('npx tsc --noEmitOnError');
  chmodSync(BIN, 0o755);
}

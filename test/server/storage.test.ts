import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { httpBackend } from '../support/backends.js';
import { scratchFolder } from '../support/cleanup.js';
import { request, span } from '../support/otlp.js';
import { cli, startTailrace } from '../support/process.js';
import { ERRORS_ONLY } from '../support/rig.js';

test.each(['interval', 'always'])(
  'with Sync: %s, waiting traces, verdicts and the backlog survive kill -9',
  async (Sync) => {
    const backend = await httpBackend(() => ({ status: 503 }));
    const Path = join(scratchFolder(), 'a-path-too-long-for-a-socket'.repeat(4));
    const config = { Exporters: [backend.exporter], Storage: { Path, Sync }, Traces: { TraceTimeout: '1m' } };
    const first = await startTailrace({ config, rules: ERRORS_ONLY });
    await first.post(
      request([
        span({ trace: 1, name: 'queued', error: true }),
        span({ trace: 2 }),
        span({ trace: 3, name: 'waiting', parent: true, error: true }),
      ]),
    );
    await expect.poll(() => backend.attempts).toBeGreaterThan(0);

    expect(await cli(['-c', first.files.config, '-r', first.files.rules])).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/in use by another tailrace/),
    });
    const modes = ['.', ...readdirSync(Path, { recursive: true })].map(
      (name) => statSync(join(Path, name)).mode & 0o077,
    );
    expect(new Set(modes)).toEqual(new Set([0]));

    await first.stop('SIGKILL');
    backend.answer = () => undefined;
    const second = await startTailrace({ config, rules: ERRORS_ONLY });
    await second.post(
      request([
        span({ trace: 1, name: 'late' }),
        span({ trace: 2, name: 'late error of a dropped trace', error: true }),
        span({ trace: 3, name: 'root' }),
      ]),
    );
    expect(await second.stop()).toBe(0);
    expect(
      backend
        .spans()
        .map(({ name }) => name)
        .sort(),
    ).toEqual(['late', 'queued', 'root', 'waiting']);
  },
);

test('a shutdown during an outage leaves the backlog for the next start', async () => {
  const backend = await httpBackend(() => ({ status: 503 }));
  const options = {
    config: { Exporters: [backend.exporter], Collection: { ShutdownDelay: '200ms' } },
    env: { TAILRACE_DEFAULT_STORAGE_PATH: scratchFolder() },
  };
  const first = await startTailrace(options);
  await first.post(request([span()]));
  expect(await first.stop()).toBe(0);
  backend.answer = () => undefined;
  await (await startTailrace(options)).stop();
  expect(backend.spans()).toHaveLength(1);
});

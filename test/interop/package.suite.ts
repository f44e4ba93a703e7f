import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { zstdCompress } from '../../src/base/zstd.js';
import { scratchFolder } from '../support/cleanup.js';
import { request, span } from '../support/otlp.js';
import { freePort, launch, NOWHERE, until, writeFile } from '../support/process.js';
import { INSTALL_MS, nodeBinary, ROOT, shell } from './install.js';

vi.setConfig({ testTimeout: INSTALL_MS });

const SOURCES = {
  'npm pack': async (folder) => `./${(await shell(`npm pack --silent ${ROOT}`, folder)).stdout.trim()}`,
  'a git URL': async () => `git+file://${ROOT}`,
};

test.each(Object.keys(SOURCES))('installed from %s, it samples on Node 20, 24 and 26', async (source) => {
  const folder = scratchFolder();
  writeFile(folder, 'package.json', '{"type": "module"}');
  await shell(`npm install ${await SOURCES[source](folder)}`, folder);
  expect(readdirSync(join(folder, 'node_modules/tailrace')).filter((name) => name !== 'node_modules')).toEqual([
    'LICENSE',
    'README.md',
    'config',
    'dist',
    'package.json',
    'proto',
    'rules.example.yaml',
    'ui',
  ]);

  writeFile(
    folder,
    'plugin.ts',
    "import type { SamplerFactory } from 'tailrace';\nexport type Mine = SamplerFactory;\n",
  );
  await shell(`${ROOT}node_modules/.bin/tsc --noEmit --strict --module nodenext plugin.ts`, folder);
  const schema = await shell(`node -p "require('tailrace/schemas/rules.json').required.join()"`, folder);
  expect(schema.stdout).toBe('RulesVersion,Samplers\n');

  for (const version of [20, 24, 26]) {
    const address = `127.0.0.1:${await freePort()}`;
    const flags = [
      '--http-listen-address',
      address,
      '--grpc-listen-address',
      '127.0.0.1:0',
      '--honeycomb-api',
      NOWHERE,
    ];
    const run = launch(await nodeBinary(version), ['node_modules/.bin/tailrace', ...flags], { cwd: folder });
    await until('tailrace', () =>
      fetch(`http://${address}/ready`).then(
        ({ ok }) => ok,
        () => false,
      ),
    );
    const spans = [
      span({ trace: 'a', name: 'checkout', error: true }),
      span({ trace: 'b', name: 'probe', attributes: { 'http.route': '/healthz' } }),
    ];
    const headers = { 'content-type': 'application/x-protobuf', 'content-encoding': 'zstd' };
    const { status } = await fetch(`http://${address}/v1/traces`, {
      method: 'POST',
      headers,
      body: zstdCompress(request(spans)),
    });
    const page = await fetch(`http://${address}/ui`);
    expect([status, page.status, await run.stop()]).toEqual([200, 200, 0]);
    expect(['checkout', 'probe'].map((name) => run.stdout.includes(name))).toEqual([true, false]);
  }
});

import { exec } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const INSTALL_MS = 1_200_000;
const CACHE = join(tmpdir(), 'tailrace-interop');

export const shell = (command, cwd) => promisify(exec)(command, { cwd, maxBuffer: 2 ** 26 });

/** A folder in which `command` has succeeded, with a fresh copy of `source`. It is kept for the next run. */
async function installed(name, command, source = '') {
  const folder = join(CACHE, name);
  mkdirSync(folder, { recursive: true });
  if (existsSync(join(folder, 'installed'))) return folder;
  if (source) cpSync(join(ROOT, source), folder, { recursive: true });
  await shell(command, folder);
  writeFileSync(join(folder, 'installed'), '');
  return folder;
}

const JAEGER = 'github.com/jaegertracing/jaeger/cmd/jaeger';
const SENDERS = join(ROOT, 'test/interop/senders');

export const jaegerBinary = async () =>
  join(
    await installed(
      'jaeger',
      `rm -f go.mod && go mod init jaeger && go get -tool ${JAEGER}@v1.75.0 && go build -o jaeger ${JAEGER}`,
    ),
    'jaeger',
  );

export const collectorBinary = async () =>
  process.env.COLLECTOR_BIN ??
  join(await installed('collector', 'go build -o collector', 'bench/collector'), 'collector');

export const nodeBinary = async (version) =>
  join(
    await installed(`node-${version}`, `npm install --prefix . node-linux-${process.arch}@${version}`),
    `node_modules/node-linux-${process.arch}/bin/node`,
  );

/** For each language, the command that sends. */
export const SENDER_COMMANDS = {
  Go: async () => [
    join(await installed('go', 'go mod tidy && go build -o sender', 'test/interop/senders/go'), 'sender'),
  ],
  Python: async () => [
    join(
      await installed('python', 'python3 -m venv . && bin/pip install opentelemetry-exporter-otlp==1.46.1'),
      'bin/python',
    ),
    join(SENDERS, 'python.py'),
  ],
  async Java() {
    const copy = 'mvn -q -B org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies';
    const folder = await installed('java', copy, 'test/interop/senders/java');
    return ['java', '-cp', join(folder, 'target/dependency/*'), join(SENDERS, 'java/Sender.java')];
  },
};

export async function browserBundle() {
  const packages = ['api@1', 'sdk-trace-web@2', 'resources@2', 'exporter-trace-otlp-http@0'].map(
    (name) => `@opentelemetry/${name}`,
  );
  const bundle = `npm install --prefix . esbuild ${packages.join(' ')} && npx esbuild --bundle browser.mjs --outfile=bundle.js`;
  return join(await installed('browser', bundle, 'test/interop/senders'), 'bundle.js');
}

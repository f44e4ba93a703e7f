import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { expect, test } from 'vitest';

/** The folders of src/, in the order of the table in docs/architecture.md. */
const LAYERS = [...readFileSync('docs/architecture.md', 'utf8').matchAll(/^\| (`.*?) \|/gm)].flatMap(([, cell]) =>
  cell.match(/\w+/g),
);
const CORE = ['formats', 'fields', 'tables', 'samplers', 'judge', 'holder', 'engine'];

const imports = readdirSync('src', { recursive: true })
  .filter((file) => file.endsWith('.ts') && file.includes(sep))
  .flatMap((file) =>
    [...readFileSync(join('src', file), 'utf8').matchAll(/(?:from |import\()'([^']+)'/g)].map(([, module]) => ({
      file,
      module,
      folder: file.split(sep)[0],
      path: join(dirname(file), module).replace(/js$/, 'ts'),
      target: module.startsWith('.') ? join(dirname(file), module).split(sep)[0] : undefined,
    })),
  );

test('the architecture page lists every folder', () => {
  expect(LAYERS.toSorted()).toEqual([...new Set(imports.map(({ folder }) => folder))].sort());
});

test('a folder imports only from those listed before it', () => {
  expect(imports.filter(({ folder, target }) => LAYERS.indexOf(target) > LAYERS.indexOf(folder))).toEqual([]);
});

test('the core has no sockets, files or timers', () => {
  const outside = /^(node:(net|https?|http2|tls|fs|timers)|undici|fastify|@grpc|ioredis)|\/http-client\.js$/;
  expect(imports.filter(({ folder, module }) => CORE.includes(folder) && outside.test(module))).toEqual([]);
});

test('no file imports itself by way of others', () => {
  let left = imports.filter(({ target }) => target);
  for (let before = 0; before !== left.length; ) {
    const importers = new Set(left.map(({ file }) => file));
    before = left.length;
    left = left.filter(({ path }) => importers.has(path));
  }
  expect(left.map(({ file, path }) => `${file} > ${path}`)).toEqual([]);
});

import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import type { FastifyInstance } from 'fastify';

const own = (name: string) => new URL(`../../ui/${name}`, import.meta.url);
const fromChartLibrary = (name: string) => createRequire(import.meta.url).resolve(`uplot/dist/${name}`);

const FILES: [path: string, file: string | URL, type: string][] = [
  ['/ui', own('index.html'), 'text/html'],
  ['/ui/style.css', own('style.css'), 'text/css'],
  ...['app', 'chart', 'dom', 'panels'].map((name): [string, URL, string] => [
    `/ui/${name}.js`,
    own(`${name}.js`),
    'text/javascript',
  ]),
  ['/ui/uplot.js', fromChartLibrary('uPlot.esm.js'), 'text/javascript'],
  ['/ui/uplot.css', fromChartLibrary('uPlot.min.css'), 'text/css'],
];

const HEADERS = {
  'content-security-policy':
    "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cache-control': 'no-cache',
};

/** The page's files hold no data. All that it shows comes from `/query`, behind the token. */
export function addUiRoutes(app: FastifyInstance): void {
  app.get('/', (_request, reply) => reply.redirect('/ui'));
  for (const [path, file, type] of FILES) {
    app.get(path, async (_request, reply) =>
      reply
        .headers(HEADERS)
        .type(`${type}; charset=utf-8`)
        .send(await readFile(file)),
    );
  }
}

import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { zstdDecompress } from '../../src/base/zstd.js';

/** Public rules, configs and captures. They belong to others, so they lie beside the checkout and not in it. */
export const CORPUS = process.env.TAILRACE_CORPUS ?? fileURLToPath(new URL('../../../shared/corpus', import.meta.url));
export const hasCorpus = existsSync(CORPUS);

if (!hasCorpus && process.env.CI) throw new Error(`CI needs the corpus at ${CORPUS}`);
if (!hasCorpus) console.warn(`SKIPPING the tests that need the corpus: there is none at ${CORPUS}`);

export function corpusFiles(folder) {
  return hasCorpus ? readdirSync(join(CORPUS, folder)).map((name) => join(CORPUS, folder, name)) : [];
}

export const DEMO_CAPTURE = join(CORPUS, 'traces/otel-demo.framed-pb.zst');

export const demoRequests = () => framedRequests(DEMO_CAPTURE);

export function framedRequests(file) {
  const framed = zstdDecompress(readFileSync(file), 256 * 2 ** 20, (bytes) => Buffer.from(bytes));
  const requests = [];
  for (let at = 0; at < framed.length; at += 4 + framed.readUInt32BE(at)) {
    requests.push(framed.subarray(at + 4, at + 4 + framed.readUInt32BE(at)));
  }
  return requests;
}

/** The OTLP/JSON requests of a corpus file: one, or one a line. */
export function jsonRequests(file) {
  const text = readFileSync(file, 'utf8');
  return file.endsWith('.jsonl') ? text.split('\n').filter(Boolean) : [text];
}

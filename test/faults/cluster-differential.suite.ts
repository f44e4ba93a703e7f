import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { test } from 'vitest';
import { convert } from '../../src/dialects/convert.js';
import { corpusFiles } from '../support/corpus.js';
import { expectSameInEveryLayout } from '../support/differential.js';
import { asSource } from '../support/rig.js';

const DEPENDS_ON_TIME = /Dynamic|Throughput|Budget|Limit|PerSec/;
const VARIABLES = Object.fromEntries(
  ['SPANS_PER_SEC', 'API_PERCENT', 'BATCH_PERCENT', 'BASELINE_PERCENT'].map((name) => [`TAIL_SAMPLING_${name}`, '20']),
);

function rulesIn(file) {
  const text = readFileSync(file, 'utf8');
  return file.includes('refinery-rules') ? text : convert(asSource(file, text), VARIABLES).text;
}

const files = ['refinery-rules', 'collector', 'fluent-bit']
  .flatMap(corpusFiles)
  .filter((file) => !file.includes('invalid'))
  .map((file) => [basename(file), rulesIn(file)])
  .filter(([, rules]) => !DEPENDS_ON_TIME.test(rules));

test.each(files)('one process, two workers and three nodes export the same under %s', (_, rules) =>
  expectSameInEveryLayout(rules),
);

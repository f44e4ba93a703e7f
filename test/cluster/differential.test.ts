// `npm run test:cluster` does the same with each rules file of the corpus.
import { test } from 'vitest';
import { hasCorpus } from '../support/corpus.js';
import { expectSameInEveryLayout } from '../support/differential.js';
import { KEEP_ERRORS, ruleList } from '../support/rig.js';

test.skipIf(!hasCorpus).each([false, true])(
  'one process, two workers and three nodes export the same (dry run: %s)',
  (DryRun) =>
    expectSameInEveryLayout(ruleList([KEEP_ERRORS, { Name: 'rest', SampleRate: 3 }]), {
      Exporters: [{ Type: 'console' }],
      Debugging: { DryRun },
    }),
);

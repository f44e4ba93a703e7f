// Writes the reference pages and JSON Schemas from the zod schemas. A test fails when they are stale.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { referenceFiles } from './reference-pages.js';

for (const [file, content] of Object.entries(referenceFiles())) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, content);
}

import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const tasks = [];

export function onCleanUp(task) {
  tasks.push(task);
}

/** Undoes what was started, last first. */
export async function cleanUp() {
  while (tasks.length > 0) await tasks.pop()();
}

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'tailrace-'));
  onCleanUp(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  return folder;
}

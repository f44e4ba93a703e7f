import { randomUUID } from 'node:crypto';
import { existsSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Config } from '../config/config-schema.js';
import { thisMachine, workerCountOf } from './worker-count.js';

/** A process's place among the workers of its node. */
export interface WorkerRole {
  readonly index: number;
  /** How many judge traces. */
  readonly count: number;
  /** All that run: those, and one for each journal that a larger count left behind. */
  readonly indexes: readonly number[];
  /** The same for all workers of one start. */
  readonly instance: string;
  readonly socketFolder: string;
}

export const ROLE_VARIABLE = 'TAILRACE_WORKER_ROLE';

/** The role of the first worker, from which the others' differ only in index. */
export function planWorkers(config: Config): WorkerRole {
  const { Storage } = config;
  const count = workerCountOf(config, thisMachine());
  const folders = Storage.Path && existsSync(Storage.Path) ? readdirSync(Storage.Path) : [];
  const stored = folders.flatMap((name) => /^worker-(\d+)$/.exec(name)?.slice(1).map(Number) ?? []);
  const indexes = [...Array(count).keys(), ...stored.filter((index) => index >= count)];
  return { index: 0, count, indexes, instance: randomUUID(), socketFolder: '' };
}

/** The first worker's journal is the folder itself, so that it is the same with one worker or many. */
export function journalFolderOf(path: string, index: number): string {
  return index === 0 ? path : join(path, `worker-${index}`);
}

export function socketOf({ socketFolder }: WorkerRole, index: number): string {
  return join(socketFolder, `${index}.sock`);
}

/** Exists once a worker beyond the count has emptied its journal and left. */
export function retirementMarkOf({ socketFolder }: WorkerRole, index: number): string {
  return join(socketFolder, `${index}.retired`);
}

/**
 * Removes the folder of a worker that has emptied its journal. Returns what it leaves instead: the spools of exporters
 * that the config no longer has, and what was set aside.
 */
export function removeEmptiedJournal(folder: string): string[] {
  const left = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((file) =>
    /^(spool-.*\.seg|.*\.damaged|set-aside.*\.jsonl)$/.test(file),
  );
  if (left.length === 0) rmSync(folder, { recursive: true, force: true });
  return left;
}

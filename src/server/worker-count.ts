import { accessSync, constants, readFileSync } from 'node:fs';
import { availableParallelism, tmpdir, totalmem } from 'node:os';
import type { Config } from '../config/config-schema.js';

/** Each worker has a runtime, verdicts and export queues of its own. */
const BYTES_FOR_A_WORKER = 512 * 2 ** 20;
const MOST_BY_DEFAULT = 8;

export interface Machine {
  /** The container's limit in cores, if it has one. */
  readonly cpuQuota: number | undefined;
  readonly memoryBytes: number;
  /** Workers need a folder for their sockets. */
  readonly hasTemporaryFolder: boolean;
}

/** Unless it is set: one for each whole core of the quota, as far as memory goes. Without a quota, cores may be others' too. */
export function workerCountOf(
  { Collection }: Config,
  { cpuQuota = 1, memoryBytes, hasTemporaryFolder }: Machine,
): number {
  if (Collection.WorkerCount) return Collection.WorkerCount;
  const memory = Math.min(memoryBytes, Collection.AvailableMemory || Collection.MaxAlloc || memoryBytes);
  const count = Math.floor(Math.min(cpuQuota, memory / BYTES_FOR_A_WORKER, MOST_BY_DEFAULT));
  return hasTemporaryFolder ? Math.max(1, count) : 1;
}

export function machineMemory(): number {
  return Math.min(process.constrainedMemory() || Number.POSITIVE_INFINITY, totalmem());
}

export function thisMachine(): Machine {
  const quota = cpuQuotaIn('/sys/fs/cgroup');
  return {
    cpuQuota: quota && Math.min(quota, availableParallelism()),
    memoryBytes: machineMemory(),
    hasTemporaryFolder: attempt(() => accessSync(tmpdir(), constants.W_OK) ?? true) ?? false,
  };
}

/** Reads version 2 of control groups, or else version 1. */
export function cpuQuotaIn(folder: string): number | undefined {
  const read = (file: string) => attempt(() => readFileSync(`${folder}/${file}`, 'utf8').trim());
  const [quota, period] = read('cpu.max')?.split(' ') ?? [read('cpu/cpu.cfs_quota_us'), read('cpu/cpu.cfs_period_us')];
  const cores = Number(quota) / Number(period);
  return cores > 0 ? cores : undefined;
}

function attempt<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

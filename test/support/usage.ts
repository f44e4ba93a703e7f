// What a process and its children have used, from Linux's /proc.
import { execFile } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { promisify } from 'node:util';

const read = (path: string) => readFileSync(path, 'utf8');

function family(pid: number): number[] {
  const children = readdirSync(`/proc/${pid}/task`).flatMap((task) =>
    read(`/proc/${pid}/task/${task}/children`).split(' ').filter(Boolean),
  );
  return [pid, ...children.flatMap((child) => family(Number(child)))];
}

/** User and system time of every thread. */
export function cpuMicros(pid: number): number {
  const threads = family(pid).flatMap((member) =>
    readdirSync(`/proc/${member}/task`).map((task) => `/proc/${member}/task/${task}/schedstat`),
  );
  return threads.reduce((micros, path) => micros + Number(read(path).split(' ')[0]) / 1000, 0);
}

export function memoryMiB(pid: number, kind: 'VmHWM' | 'VmRSS' = 'VmHWM'): number {
  return family(pid).reduce(
    (sum, member) => sum + Number(new RegExp(`${kind}:\\s+(\\d+)`).exec(read(`/proc/${member}/status`))?.[1]) / 1024,
    0,
  );
}

/**
 * Counts what TCP connections to some listening addresses carry, both ways, without packet headers, until the result is
 * called. A connection that closes is counted up to the last look at it.
 */
export async function countBytesThrough(addresses: string[]): Promise<() => Promise<number>> {
  const filter = addresses.map((address) => `sport = :${address.split(':')[1]}`).join(' or ');
  const byConnection = new Map<string, number>();
  const look = async () => {
    const { stdout } = await promisify(execFile)('ss', [
      '--tcp',
      '--info',
      '--numeric',
      '--oneline',
      '--no-header',
      filter,
    ]);
    for (const line of stdout.split('\n').filter((each) => each.includes('bytes_'))) {
      const counts = [...line.matchAll(/bytes_(?:sent|received):(\d+)/g)].map(([, bytes]) => Number(bytes));
      byConnection.set(
        line.split(/\s+/).slice(3, 5).join(),
        counts.reduce((sum, bytes) => sum + bytes, 0),
      );
    }
    return [...byConnection.values()].reduce((sum, bytes) => sum + bytes, 0);
  };
  const before = await look();
  const timer = setInterval(look, 500);
  return async () => {
    clearInterval(timer);
    return (await look()) - before;
  };
}

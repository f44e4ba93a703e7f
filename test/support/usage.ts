// What a process and its children have used, from Linux's /proc.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';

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

/** What the open TCP connections to some listening addresses have carried, both ways, without packet headers. */
export function bytesThrough(addresses: string[]): number {
  const filter = addresses.map((address) => `sport = :${address.split(':')[1]}`).join(' or ');
  const sockets = execFileSync('ss', ['--tcp', '--info', '--numeric', filter], { encoding: 'utf8' });
  return [...sockets.matchAll(/bytes_(?:sent|received):(\d+)/g)].reduce((sum, [, bytes]) => sum + Number(bytes), 0);
}

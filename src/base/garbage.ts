import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { outgrown } from './numbers.js';

// Node gives every read from a socket a fresh buffer, which lies outside the JavaScript heap. We make so
// few objects that V8 sees no reason to collect the young ones, until 64 MiB of such buffers make it
// collect everything. That cost as much CPU as all our own work. So the cheap collection is asked for.

const YOUNG_GARBAGE_BYTES = 8 * 2 ** 20;

// Those buffers also count against the room that V8 leaves a small heap to grow in, which by default is a few MiB.
setFlagsFromString('--heap-growing-percent=300');
setFlagsFromString('--expose-gc');
const collect: (options?: { type: 'minor' }) => void = runInNewContext('gc');
let garbageBytes = 0;

/** To be told of short-lived buffers that a library has allocated. */
export function noteGarbage(bytes: number): void {
  garbageBytes += bytes;
  if (garbageBytes < YOUNG_GARBAGE_BYTES) return;
  garbageBytes = 0;
  collect({ type: 'minor' });
}

const OUTGROWN_BYTES = 4 * 2 ** 20;
const CHECK_INTERVAL_MS = 100;
const SMALL_LIMIT_BYTES = 2 ** 30;

export interface Limited {
  readonly limit: number;
  readonly pooledBytes: number;
  noteRuntimeGrowth(bytes: number): void;
}

/** V8 lets garbage grow as if the machine were ours alone. Near the memory limit, this keeps it to a share of that. */
export function limitGarbage(memory: Limited): void {
  // Its young generation alone would grow by 48 MiB.
  if (memory.limit < SMALL_LIMIT_BYTES) setFlagsFromString('--semi-space-growth-factor=1');
  const idle = process.memoryUsage();
  let lowest = Number.POSITIVE_INFINITY;
  const check = () => {
    const isNear = process.memoryUsage.rss() - idle.rss > memory.limit / 2;
    const { heapUsed, heapTotal, arrayBuffers } = isNear ? process.memoryUsage() : idle;
    const unpooled = isNear ? heapUsed + arrayBuffers - memory.pooledBytes : Number.POSITIVE_INFINITY;
    memory.noteRuntimeGrowth(heapTotal + arrayBuffers - memory.pooledBytes - idle.heapTotal - idle.arrayBuffers);
    lowest = Math.min(lowest, unpooled);
    const hasPiledUp = isNear && unpooled - lowest > Math.max(YOUNG_GARBAGE_BYTES * 2, memory.limit / 10);
    // Tables that have been outgrown are old, and a heap that hardly grows would keep them for long.
    if (hasPiledUp || outgrown.bytes > OUTGROWN_BYTES) {
      collect();
      outgrown.bytes = 0;
      lowest = Number.POSITIVE_INFINITY;
    }
    setTimeout(check, isNear ? CHECK_INTERVAL_MS : 5 * CHECK_INTERVAL_MS).unref();
  };
  check();
}

import { createReadStream } from 'node:fs';
import { count } from '../base/figures.js';
import { messageOf, printable } from '../base/log.js';
import type { Request } from '../formats/any-json.js';
import { readCapture } from '../simulate/capture.js';

const MAX_FAULTS_SHOWN = 20;

/** Names the first few faults of a command's input on standard error, and counts them all. */
export class Faults {
  count = 0;

  report(message: string): void {
    if (++this.count <= MAX_FAULTS_SHOWN) console.error(printable(message));
  }

  close(): void {
    if (this.count > MAX_FAULTS_SHOWN) console.error(`and ${count(this.count - MAX_FAULTS_SHOWN)} more`);
  }
}

/** Hands each request of a capture to `take`, until that returns false. A bad one is named and skipped. */
export async function forEachRequest(file: string, faults: Faults, take: (request: Request) => unknown): Promise<void> {
  const name = file === '-' ? 'standard input' : file;
  try {
    for await (const piece of readCapture(
      file === '-' ? process.stdin : createReadStream(file, { highWaterMark: 2 ** 20 }),
    )) {
      try {
        if ((await take(piece.read())) === false) return;
      } catch (error) {
        faults.report(`${name}:${piece.place}: ${messageOf(error)}`);
      }
    }
  } catch (error) {
    faults.report(`${name} cannot be read: ${messageOf(error)}`);
  }
}

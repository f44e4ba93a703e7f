import { closeSync, mkdirSync, openSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname } from 'node:path';
import { messageOf } from '../base/log.js';
import { isDecodable, otlpToJson } from '../formats/otlp/to-json.js';
import type { Signal } from '../formats/record.js';
import type { Transport } from './batch.js';

const PRIVATE = 0o600;
const NEWLINE = 0x0a;

/** Appends each batch as a line of OTLP JSON. The file is opened for each, so it can be rotated by renaming. */
export function fileTransport(path: string): Transport {
  try {
    mkdirSync(dirname(path), { recursive: true });
    closeSync(openSync(path, 'a', PRIVATE));
  } catch (error) {
    throw new Error(`the file exporter cannot write to ${path} (${messageOf(error)}): check its Path`);
  }
  return {
    async send(route, body) {
      if (!isDecodable(route.format as Signal, body))
        return { kind: 'too-large', detail: 'it has too many values for one line' };
      const line = Buffer.from(`${JSON.stringify(otlpToJson(route.format as Signal, body))}\n`);
      const file = await open(path, 'a+', PRIVATE);
      try {
        // A crash or a full disk may have left half a line, which must not spoil this one.
        const { size } = await file.stat();
        const isTorn = size > 0 && (await file.read(Buffer.alloc(1), 0, 1, size - 1)).buffer[0] !== NEWLINE;
        const bytes = isTorn ? Buffer.concat([Buffer.of(NEWLINE), line]) : line;
        // In one call, so that the lines of several workers cannot interleave.
        const { bytesWritten } = await file.write(bytes);
        return bytesWritten === bytes.length ? { kind: 'sent' } : { kind: 'unreachable', detail: 'the disk is full' };
      } finally {
        await file.close();
      }
    },
    close: async () => {},
  };
}

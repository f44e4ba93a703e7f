import { readFileSync, statSync } from 'node:fs';
import { encodingOf } from './encoding.js';

/** Far more than servers take in a header. */
const MAX_BYTES = 64 * 1024;

/**
 * The value of a header, from a file that holds nothing else. An error's message continues a sentence that begins
 * with the setting's name. It has neither the contents nor the path, which may be a secret put in the wrong key.
 */
export function readHeaderFile(path: string): string {
  const bytes = readSmallFile(path);
  const value = new TextDecoder(encodingOf(bytes)).decode(bytes).trim();
  if (value === '') throw new Error("names a file that is empty: write the header's value into it");
  if (/[\r\n]/.test(value))
    throw new Error("names a file with more than one line: keep only the header's value in it, on one line");
  if (!/^[\x20-\x7e]+$/.test(value))
    throw new Error('names a file with a tab or a character that is not printable ASCII: remove that character');
  return value;
}

function readSmallFile(path: string): Buffer {
  try {
    // Reading a pipe or a device could block the process for ever.
    const stats = statSync(path);
    if (stats.isFile() && stats.size <= MAX_BYTES) return readFileSync(path);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    const fix =
      code === 'EACCES' ? "let tailrace's user read it" : 'check the path, or put the value itself in Headers';
    throw new Error(`names a file that ${code === 'ENOENT' ? 'does not exist' : `cannot be read (${code})`}: ${fix}`);
  }
  throw new Error("does not name a regular file of at most 64 KiB: name the file that holds the header's value");
}

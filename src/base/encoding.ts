/** The encoding of a text file, from its byte-order mark or, since these files begin with ASCII, its zero bytes. */
export function encodingOf(head: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' {
  const [first, second] = head;
  if ((first === 0xff && second === 0xfe) || (first > 0 && second === 0 && head[3] === 0)) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || (first === 0 && second > 0 && head[2] === 0) ? 'utf-16be' : 'utf-8';
}

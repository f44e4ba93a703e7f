import type { ByteWriter } from '../base/byte-writer.js';
import { NONE, Rows } from './rows.js';

/** A block is a row: the next block, then its bytes. */
const BLOCK_WORDS = 5;
const BLOCK_BYTES = 4 * (BLOCK_WORDS - 1);

/** A chain is three numbers in its owner's row, from some column on. */
const [FIRST, LAST, LENGTH] = [0, 1, 2];

/** Many short runs of bytes that grow and end at different times, without an object or a buffer for any of them. */
export class ByteChains {
  private readonly blocks = new Rows(BLOCK_WORDS, 0);
  private view: Uint8Array = new Uint8Array(0);

  get bytes(): number {
    return this.blocks.usedBytes;
  }

  clear(owner: Int32Array, chain: number): void {
    owner[chain + FIRST] = owner[chain + LAST] = NONE;
    owner[chain + LENGTH] = 0;
  }

  append(owner: Int32Array, chain: number, source: Uint8Array, start: number, end: number): void {
    for (let from = start; from < end; ) {
      const filled = owner[chain + LENGTH] % BLOCK_BYTES;
      if (filled === 0) this.extend(owner, chain);
      const { view } = this;
      const count = Math.min(end - from, BLOCK_BYTES - filled);
      for (let to = 4 * owner[chain + LAST] + 4 + filled, last = from + count; from < last; )
        view[to++] = source[from++];
      owner[chain + LENGTH] += count;
    }
  }

  copyTo(owner: Int32Array, chain: number, out: ByteWriter): void {
    const { view } = this;
    let to = out.claim(owner[chain + LENGTH]);
    const { buffer, length } = out;
    for (let block = owner[chain + FIRST]; to < length; block = this.blocks.data[block])
      for (let from = 4 * block + 4, last = Math.min(length, to + BLOCK_BYTES); to < last; )
        buffer[to++] = view[from++];
  }

  free(owner: Int32Array, chain: number): void {
    const length = owner[chain + LENGTH];
    if (length > 0) this.blocks.free(owner[chain + FIRST], owner[chain + LAST], Math.ceil(length / BLOCK_BYTES));
  }

  private extend(owner: Int32Array, chain: number): void {
    const block = this.blocks.take();
    const { data } = this.blocks;
    if (this.view.length !== 4 * data.length) this.view = new Uint8Array(data.buffer);
    if (owner[chain + LENGTH] === 0) owner[chain + FIRST] = block;
    else data[owner[chain + LAST]] = block;
    owner[chain + LAST] = block;
  }
}

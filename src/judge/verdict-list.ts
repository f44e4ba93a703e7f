import { ByteWriter } from '../base/byte-writer.js';
import { OLD_DROP, type Verdict } from './verdicts.js';

const KEPT = 1;
const DROPPED = 2;
/** Gone without a verdict here: outside any trace, or handed to a peer. */
const PASSED = 3;
const ENTRY_BYTES = 17;

/** Verdicts as bytes, for the journal and for peers: a count, then an id and a mark for each, then the keeps as JSON. */
export class VerdictList {
  size = 0;
  private readonly entries = new ByteWriter();
  private keeps: Verdict[] = [];

  add(id: Int32Array, at: number, verdict: Verdict | undefined): void {
    const start = this.entries.claim(ENTRY_BYTES);
    const { buffer } = this.entries;
    for (let word = 0; word < 4; word++) buffer.writeInt32BE(id[at + word], start + word * 4);
    buffer[start + 16] = verdict ? (verdict.draw ? KEPT : DROPPED) : PASSED;
    if (verdict?.draw) this.keeps.push(verdict);
    this.size++;
  }

  /** Valid until the list changes. */
  pieces(): Buffer[] {
    const count = Buffer.allocUnsafe(4);
    count.writeUInt32BE(this.size);
    return [count, this.entries.view(), Buffer.from(JSON.stringify(this.keeps))];
  }

  clear(): void {
    this.size = 0;
    this.entries.reset();
    this.keeps = [];
  }
}

/** The id is valid only during the visit. */
export function readVerdictList(bytes: Buffer, visit: (id: Int32Array, verdict: Verdict | undefined) => void): void {
  const end = 4 + bytes.readUInt32BE(0) * ENTRY_BYTES;
  const keeps: Verdict[] = JSON.parse(bytes.toString('utf8', end));
  const id = new Int32Array(4);
  for (let at = 4, kept = 0; at < end; at += ENTRY_BYTES) {
    for (let word = 0; word < 4; word++) id[word] = bytes.readInt32BE(at + word * 4);
    const mark = bytes[at + 16];
    visit(id, mark === KEPT ? keeps[kept++] : mark === DROPPED ? OLD_DROP : undefined);
  }
}

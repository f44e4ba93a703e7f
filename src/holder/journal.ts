import type { BufferPool } from '../base/buffer-pool.js';
import type { Arrival, Format, RecordIndex } from '../formats/record.js';
import type { OwnedRequest } from '../formats/record-groups.js';
import type { Verdict } from '../judge/verdicts.js';
import type { Chunk, RecordStore } from './record-store.js';

/** What a holder tells storage, when there is any. */
export interface Journal {
  /** Throws a `Refusal` unless a request of this size can be written now. */
  admit(bytes: number): void;
  /** Writes a request, or throws a `Refusal`. The result is to be called with the request's chunk. */
  append(arrival: Arrival, serial: number): (chunk: Chunk) => void;
  /** If the sender must wait for the disk, a promise for that. */
  secured(): Promise<void> | undefined;
  /** Notes that a trace's records have left. */
  settle(id: Int32Array, at: number, verdict: Verdict | undefined): void;
  /** Says which trace is being worked on, in case it causes a crash. Without an id, none is. */
  inHand(id?: Int32Array, at?: number, bytes?: number): void;
  /** Keeps a copy of records that cannot be decided. Returns the file, if it could. */
  setAside(requests: readonly OwnedRequest[], reason: string): string | undefined;
  /** Called on every tick, and between queueing a slice's output and sending it. */
  commit(): void;
}

/** What storage needs of a holder, to bring it back and to tidy its files. */
export interface Journalled {
  readonly pool: BufferPool;
  readonly records: Pick<RecordStore, 'waiting' | 'readChunk' | 'rehouse'>;
  /** The serial of the last request. */
  readonly counter: { serial: number };
  /** After this long, most of a request's traces have left. */
  quietMs(): number;
  rescan(format: Format, bytes: Buffer): RecordIndex;
  restore(arrival: Arrival, serial: number): Chunk | undefined;
  /** To be called once a restored chunk is tied to its place on disk. */
  spill(chunk: Chunk): void;
  /** Repeats that a trace left. */
  restoreVerdict(id: Int32Array, verdict: Verdict | undefined): void;
  setAside(id: Int32Array, reason: string): void;
}

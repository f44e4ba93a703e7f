import type { Chunk } from '../buffer/record-store.js';
import type { Arrival } from '../formats/record.js';
import type { OwnedRequest } from '../formats/record-groups.js';
import type { Verdict } from './verdicts.js';

/** What the core tells storage, when there is any. */
export interface Journal {
  /** Throws a `Refusal` unless a request of this size can be written now. */
  admit(bytes: number): void;
  /** Writes a request, or throws a `Refusal`. The result is to be called with the request's chunk. */
  append(arrival: Arrival, serial: number): (chunk: Chunk) => void;
  /** If the sender must wait for the disk, a promise for that. */
  secured(): Promise<void> | undefined;
  /** Notes that a trace's records have left the buffer. */
  settle(id: Int32Array, at: number, verdict: Verdict | undefined): void;
  /** Says which trace is being worked on, in case it causes a crash. Without an id, none is. */
  inHand(id?: Int32Array, at?: number, bytes?: number): void;
  /** Keeps a copy of records that cannot be decided. Returns the file, if it could. */
  setAside(requests: readonly OwnedRequest[], reason: string): string | undefined;
  /** Called on every tick, and between queueing a slice's output and sending it. */
  commit(): void;
}

import { NO_BYTES } from '../../base/buffer-pool.js';
import { malformed } from '../../base/refusal.js';
import { HEX_ID, QUIET, type RecordIndex, ROOT, TRAITS, UNTRACED } from '../record.js';
import { NameTable } from '../text.js';
import { idFromText, readUsualId } from '../trace-id.js';
import { ARRAY, MAP, MsgpackReader, NIL, STRING } from './msgpack.js';

export interface IdNames {
  readonly TraceNames: readonly string[];
  readonly ParentNames: readonly string[];
}

export const TRACE_ID_FIELD = 'meta.trace_id';
export const ROOT_FIELD = 'meta.refinery.root';
export const EMPTY_EVENT = 'empty event data';
export const ENTRY_KEYS = new NameTable((['time', 'samplerate', 'data'] as const).map((key) => [key, key] as const));

/** What a field means to the scanner. A trace id's role is its rank, from 0. */
const PARENT = -1;
const ROOT_MARK = -2;
const SIGNAL = -3;

/** Checks a msgpack batch of Honeycomb events, and notes where each lies and which trace it belongs to. */
export class EventScanner {
  private readonly roles = new NameTable<number>([
    [ROOT_FIELD, ROOT_MARK],
    ['meta.signal_type', SIGNAL],
  ]);
  private readonly reader = new MsgpackReader(NO_BYTES);
  private idStart = 0;
  private idEnd = 0;
  private isRoot = true;
  private isQuiet = true;

  constructor({ TraceNames, ParentNames }: IdNames) {
    for (const name of ParentNames) this.roles.set(name, PARENT);
    for (const [rank, name] of [TRACE_ID_FIELD, ...TraceNames].entries()) this.roles.set(name, rank);
  }

  scan(bytes: Buffer, length: number, index: RecordIndex): void {
    const reader = this.reader.reset(bytes, 0, length);
    if (reader.next() !== ARRAY) throw malformed('a batch must be an array of events', 0);
    for (let left = reader.count; left > 0; left--) this.scanEntry(index);
    if (reader.end !== length) throw malformed('something follows the batch', reader.end);
  }

  private scanEntry(index: RecordIndex): void {
    const { reader } = this;
    const start = reader.end;
    if (reader.next() !== MAP) throw malformed('an event must be a map', start);
    let isEmpty = false;
    this.idEnd = 0;
    this.isRoot = true;
    this.isQuiet = index.watched !== undefined;
    for (let left = reader.count; left > 0; left--) {
      reader.key();
      const isData = ENTRY_KEYS.get(reader.bytes, reader.start, reader.end) === 'data';
      const type = reader.next();
      if (!isData) reader.skipMembers(2);
      else if (type === MAP) {
        isEmpty = reader.count === 0;
        this.scanData(index);
      } else if (type !== NIL) throw malformed("an event's data must be a map", reader.start);
    }
    if (isEmpty) return void index.reject(EMPTY_EVENT);
    const isTraced = this.idEnd > 0;
    const row = index.add(start, reader.end, (this.isRoot ? ROOT : 0) | (isTraced ? 0 : UNTRACED), 1);
    if (this.isQuiet) index.rows[row + TRAITS] |= QUIET;
    if (!isTraced) return;
    if (readUsualId(reader.bytes, this.idStart, this.idEnd, index.rows, row)) index.rows[row + TRAITS] |= HEX_ID;
    else idFromText(reader.bytes, this.idStart, this.idEnd, index.rows, row);
  }

  private scanData({ watched }: RecordIndex): void {
    const { reader, roles } = this;
    let bestRank = Number.MAX_SAFE_INTEGER;
    for (let left = reader.count; left > 0; left--) {
      reader.key();
      const role = roles.get(reader.bytes, reader.start, reader.end);
      // The reader goes back for a trace id when it is asked for one.
      if (this.isQuiet && !(role !== undefined && role >= 0))
        this.isQuiet = watched?.get(reader.bytes, reader.start, reader.end) === undefined;
      const type = reader.next();
      if (type >= ARRAY) reader.skipMembers(3);
      else if (role === undefined) continue;
      else if (role === ROOT_MARK) this.isRoot &&= reader.scalar() !== false;
      else if (type !== STRING || reader.start === reader.end) continue;
      else if (role === PARENT) this.isRoot = false;
      else if (role === SIGNAL) this.isRoot &&= reader.text() !== 'log';
      else if (role < bestRank) {
        bestRank = role;
        this.idStart = reader.start;
        this.idEnd = reader.end;
      }
    }
  }
}

import { NO_BYTES } from '../../base/buffer-pool.js';
import { allFields } from '../all-fields.js';
import type { Item } from '../item.js';
import { ROOT, type Stamp, type StampFields } from '../record.js';
import { StampedNames } from '../stamped-names.js';
import { parseId } from '../trace-id.js';
import { FINAL_RATE_FIELD, ORIGINAL_RATE_FIELD, type TraceReader, USER_AGENT_FIELD } from '../trace-reader.js';
import { writeEntryHead } from './entry.js';
import { ARRAY, MAP, MsgpackReader, MsgpackWriter } from './msgpack.js';
import { ROOT_FIELD, TRACE_ID_FIELD } from './scanner.js';
import { NO_TIME, timeOf } from './time.js';

/** Writes items as entries of a Honeycomb batch. An event that came as one is copied, not decoded. */
export class EventWriter {
  private readonly reader = new MsgpackReader(NO_BYTES);
  /** The items of a trace mostly share one stamp, so the last one stays encoded. */
  private readonly suffix = new MsgpackWriter();
  private readonly stamped = new StampedNames();
  private suffixStamp: Stamp | undefined;
  private suffixPairs = 0;
  private sampleRate = 1;

  write(trace: TraceReader, item: Item, stamp: Stamp, out: MsgpackWriter): void {
    trace.open(item);
    if (stamp !== this.suffixStamp) this.encode(trace.id, stamp);
    writeEntryHead(out, timeOf(item) ?? NO_TIME, this.sampleRate, item.record !== item);
    const opened = out.open(MAP);
    const isRoot = (item.flags & ROOT) !== 0;
    let pairs = item.kind === 'event' ? this.copyData(item, out) : this.translate(trace, item, out);

    out.range(this.suffix.buffer, 0, this.suffix.length);
    pairs += this.suffixPairs + (isRoot ? writeFields(out, stamp.rootFields) : 0);
    if (!trace.isLog(item)) pairs += writeFields(out, isRoot ? IS_ROOT : IS_NOT_ROOT);
    if (item.origin.userAgent && !trace.hasUserAgent(item))
      pairs += writeFields(out, [[USER_AGENT_FIELD, item.origin.userAgent]]);
    out.close(opened, pairs);
  }

  private copyData({ bytes, dataAt, end }: Item, out: MsgpackWriter): number {
    if (dataAt === 0) return 0;
    const reader = this.reader.reset(bytes, dataAt, end);
    reader.next();
    let pairs = reader.count;
    let runStart = reader.end;
    for (let left = pairs; left > 0; left--) {
      const pairStart = reader.end;
      reader.next();
      const isReplaced = this.stamped.hasBytes(bytes, reader.start, reader.end);
      if (reader.next() >= ARRAY) reader.skipMembers(0);
      if (!isReplaced) continue;
      out.range(bytes, runStart, pairStart);
      runStart = reader.end;
      pairs--;
    }
    out.range(bytes, runStart, reader.end);
    return pairs;
  }

  private translate(trace: TraceReader, item: Item, out: MsgpackWriter): number {
    let pairs = 0;
    for (const [name, value] of allFields(trace, item)) {
      if (this.stamped.has(name)) continue;
      out.string(name);
      out.scalar(value);
      pairs++;
    }
    return pairs;
  }

  private encode(traceId: string, stamp: Stamp): void {
    this.suffixStamp = stamp;
    this.sampleRate = wholeRate(stamp.weight ?? stamp.incomingWeight, traceId);
    const fields = new Map(stamp.fields);
    if (traceId) fields.set(TRACE_ID_FIELD, traceId).set(ORIGINAL_RATE_FIELD, wholeRate(stamp.incomingWeight, traceId));
    if (stamp.weight !== undefined) fields.set(FINAL_RATE_FIELD, this.sampleRate);
    this.stamped.clear();
    for (const name of [...fields.keys(), ...stamp.rootFields.map(([each]) => each), ROOT_FIELD])
      this.stamped.add(name);
    this.suffixPairs = writeFields(this.suffix.reset(), [...fields]);
  }
}

const IS_ROOT: StampFields = [[ROOT_FIELD, true]];
const IS_NOT_ROOT: StampFields = [[ROOT_FIELD, false]];

function writeFields(out: MsgpackWriter, fields: StampFields): number {
  for (const [name, value] of fields) {
    out.string(name);
    if (Number.isSafeInteger(value)) out.integer(value as number);
    else out.scalar(value);
  }
  return fields.length;
}

/** Honeycomb takes whole rates. Rounding up by chance keeps totals true; taking the chance from the id keeps a trace's spans alike. */
function wholeRate(weight: number, traceId: string): number {
  if (Number.isInteger(weight)) return weight;
  const chance = (parseId(`rounding ${traceId}`)[0] >>> 0) / 2 ** 32;
  return Math.floor(weight + chance);
}

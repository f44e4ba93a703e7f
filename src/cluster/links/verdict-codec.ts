import { CompactWriter, type Cursor } from '../../base/varints.js';
import { Dictionary, readValue } from '../../fields/dictionary.js';
import type { Value } from '../../formats/fields.js';
import type { Draw } from '../../judge/draw.js';
import type { SendReason, Verdict } from '../../judge/verdicts.js';
import { unzigzag, zigzag } from './messages.js';

/** Keys and thresholds can be endless, so they do not share a dictionary with the names. */
const [NAMES, KEYS, ODDS] = [0, 1, 2];
export const VERDICT_DICTIONARIES = 3;

const [IS_KEPT, HAS_COUNTS, IS_LIMITED] = [1, 2, 4];
const RANDOMNESS_BYTES = 7;

/** Whether a holder needs more of a verdict than that it is a drop. */
export const isDetailed = ({ draw, counts }: Verdict) => draw !== undefined || counts !== undefined;

/** Writes whole verdicts for one direction of one link, in about 25 bytes each. */
export class VerdictWriter {
  private readonly out = new CompactWriter();
  private readonly dictionaries: Dictionary[];
  private decidedAt = 0;

  constructor(define: (dictionary: number, value: Value) => void) {
    this.dictionaries = [NAMES, KEYS, ODDS].map((id) => new Dictionary((value) => define(id, value)));
  }

  /** The result is valid until the next call. */
  write({ draw, rating, target, sendReason, decidedAt, waitedMs, records, counts }: Verdict): CompactWriter {
    const out = this.out.reset();
    const [names, keys, odds] = this.dictionaries;
    out.byte((draw ? IS_KEPT : 0) | (counts ? HAS_COUNTS : 0) | (rating.isLimited ? IS_LIMITED : 0));
    odds.write(rating.oneIn, out);
    keys.write(rating.key, out);
    for (const name of [rating.reason, rating.rule, target, sendReason]) names.write(name, out);
    for (const number of [zigzag(decidedAt - this.decidedAt), zigzag(waitedMs), records]) out.number(number);
    this.decidedAt = decidedAt;
    if (counts) for (const count of [counts.spans, counts.spanEvents, counts.links]) out.number(count);
    if (!draw) return out;
    names.write(draw.source, out);
    odds.write(draw.threshold, out);
    odds.write(draw.arrivalProbability, out);
    const at = out.claim(RANDOMNESS_BYTES);
    out.buffer.write(draw.randomness, at, RANDOMNESS_BYTES, 'hex');
    return out;
  }
}

export class VerdictReader {
  private decidedAt = 0;

  /** `dictionaries` grow as definitions come. */
  constructor(private readonly dictionaries: readonly (readonly Value[])[]) {}

  read(cursor: Cursor): Verdict {
    const value = (dictionary: number) => readValue(cursor, this.dictionaries[dictionary]);
    const flags = cursor.byte();
    const [oneIn, key, reason, rule] = [Number(value(ODDS)), value(KEYS), String(value(NAMES)), value(NAMES)];
    const [target, sendReason] = [String(value(NAMES)), String(value(NAMES)) as SendReason];
    this.decidedAt += unzigzag(cursor.number());
    const [waitedMs, records] = [unzigzag(cursor.number()), cursor.number()];
    const counts =
      flags & HAS_COUNTS ? { spans: cursor.number(), spanEvents: cursor.number(), links: cursor.number() } : undefined;
    const draw =
      flags & IS_KEPT
        ? {
            source: String(value(NAMES)) as Draw['source'],
            threshold: String(value(ODDS)),
            arrivalProbability: Number(value(ODDS)),
            randomness: cursor.bytes.toString('hex', cursor.skip(RANDOMNESS_BYTES), cursor.at),
          }
        : undefined;
    const rating = {
      oneIn,
      reason,
      ...(key !== undefined && { key: String(key) }),
      ...(rule !== undefined && { rule: String(rule) }),
      ...((flags & IS_LIMITED) !== 0 && { isLimited: true }),
    };
    return { draw, rating, target, sendReason, decidedAt: this.decidedAt, waitedMs, records, counts };
  }
}

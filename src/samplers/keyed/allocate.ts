import { sum } from '../../base/numbers.js';
import { compareText } from '../rules/coerce.js';

export type ByKey = Map<string, number>;

/** The key under which all keys beyond `MaxKeys` are counted. It sorts last, so it inherits unused budget. */
export const OVERFLOW = '\u{10ffff}';

/** Shares `goal` items out by the logarithm of each key's count. What a key leaves unused passes to those after it. */
export function allocateByLog(counts: ByKey, goal: number): ByKey {
  const keys = [...counts.keys()].sort(compareText);
  const countOf = (key: string) => Math.max(1, counts.get(key) ?? 1);
  const logSum = sum(keys.map((key) => Math.log10(countOf(key))));
  const goalPerLog = logSum > 0 ? goal / logSum : 0;
  const rates: ByKey = new Map();
  let carry = 0;
  for (const [position, key] of keys.entries()) {
    const count = countOf(key);
    const share = carry / (keys.length - position);
    const budget = Math.max(1, Math.log10(count) * goalPerLog) + share;
    const rate = count <= budget ? 1 : Math.ceil(count / budget);
    carry = carry - share + (budget - count / rate);
    rates.set(key, rate);
  }
  return rates;
}

/** Gives each key an equal part of `goal` items. */
export function allocateEvenly(counts: ByKey, goal: number): ByKey {
  const budget = goal / counts.size;
  const rates: ByKey = new Map();
  let spent = 0;
  for (const [key, count] of counts) {
    if (key === OVERFLOW) continue;
    const rate = Math.max(1, Math.floor(count / budget));
    rates.set(key, rate);
    spent += count / rate;
  }
  const overflow = counts.get(OVERFLOW);
  if (overflow) rates.set(OVERFLOW, Math.max(1, Math.floor(overflow / Math.max(budget, goal - spent))));
  return rates;
}

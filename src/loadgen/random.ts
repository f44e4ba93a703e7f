import { parseId } from '../formats/trace-id.js';

/** A seeded generator (sfc32). Its 128 bits of state keep ids from repeating however long a run is. */
export class Random {
  private readonly state: Int32Array;

  constructor(seed: string) {
    this.state = parseId(`seed ${seed}`);
    for (let round = 0; round < 12; round++) this.next();
  }

  /** From 0 up to, but not including, 1. */
  next(): number {
    const { state } = this;
    const result = (state[0] + state[1] + state[3]++) | 0;
    state[0] = state[1] ^ (state[1] >>> 9);
    state[1] = state[2] + (state[2] << 3);
    state[2] = ((state[2] << 21) | (state[2] >>> 11)) + result;
    return (result >>> 0) / 2 ** 32;
  }

  below(limit: number): number {
    return Math.floor(this.next() * limit);
  }

  pick<T>(options: ArrayLike<T>): T {
    return options[this.below(options.length)];
  }

  gaussian(mean: number, deviation: number): number {
    return mean + deviation * Math.sqrt(-2 * Math.log(1 - this.next())) * Math.cos(2 * Math.PI * this.next());
  }

  text(length: number, alphabet: string): string {
    let text = '';
    while (text.length < length) text += this.pick(alphabet);
    return text;
  }

  hex(digits: number): string {
    return this.text(digits, '0123456789abcdef');
  }

  word(): string {
    return Array.from({ length: 2 + this.below(3) }, () => this.pick('bdfgklmnprstvz') + this.pick('aeiou')).join('');
  }
}

import type { Value } from '../formats/fields.js';
import { Random } from './random.js';

/** Integers are bigints, and floats numbers. */
export type Generator = (random: Random) => Value;

export interface FieldSpec {
  readonly name: string;
  /** The depth of the spans that get it, with 0 for the root. Undefined for all. */
  readonly level: number | undefined;
  readonly generate: Generator;
}

const LETTERS = 'abcdefghijklmnopqrstuvwxyz';
const MAX_SIZE = 1_000_000;

/** `words` gives a vocabulary that is the same in every run with the same seed. */
type Factory = (parameters: number[], words: (count: number) => string[]) => Generator;

/** One parameter is the upper bound; two are both bounds. */
const boundsOf = ([first = 100, second]: number[]) => (second === undefined ? [0, first] : [first, second]);

const uniformFloat: Factory = (parameters) => {
  const [min, max] = boundsOf(parameters);
  return (random) => min + random.next() * (max - min);
};
const gaussianFloat: Factory =
  ([mean = 100, deviation = 10]) =>
  (random) =>
    random.gaussian(mean, deviation);

function whole(factory: Factory, round: (value: number) => number): Factory {
  return (parameters, words) => {
    const generate = factory(parameters, words);
    return (random) => BigInt(round(Number(generate(random))));
  };
}

const letters: Factory =
  ([length = 16]) =>
  (random) =>
    random.text(size(length), LETTERS);

const url: Factory = ([first = 3, second = 10], words) => {
  const [areas, pages] = [words(first), words(second)];
  return (random) => `https://example.com/${random.pick(areas)}/${random.pick(pages)}`;
};

function vocabulary(skew: number): Factory {
  return ([count = 16], words) => {
    const all = words(count);
    return (random) => all[Math.floor(random.next() ** skew * all.length)];
  };
}

const GENERATORS: Record<string, Factory> = {
  i: whole(uniformFloat, Math.floor),
  ir: whole(uniformFloat, Math.floor),
  ig: whole(gaussianFloat, Math.round),
  f: uniformFloat,
  fr: uniformFloat,
  fg: gaussianFloat,
  b:
    ([percent = 50]) =>
    (random) =>
      random.next() * 100 < percent,
  s: letters,
  sa: letters,
  sx:
    ([length = 16]) =>
    (random) =>
      random.hex(size(length)),
  sw: vocabulary(1),
  sq: vocabulary(2),
  u: url,
  uq(parameters, words) {
    const path = url(parameters, words);
    return (random) => `${path(random)}?q=${random.text(8, LETTERS)}`;
  },
  st:
    ([clientErrors = 4, serverErrors = 1]) =>
    (random) => {
      const percent = random.next() * 100;
      if (percent < serverErrors) return random.pick([500n, 502n, 503n]);
      return percent < serverErrors + clientErrors ? random.pick([400n, 401n, 404n]) : 200n;
    },
};

function size(wanted: number): number {
  return Math.min(Math.max(1, Math.floor(wanted)), MAX_SIZE);
}

/** Reads `name=constant` or `name=/gen`, either with a level in front, as in `1.name=/sq9`. */
export function parseField(text: string, seed: string): FieldSpec {
  const [, level, name, value] = /^(?:(\d+)\.)?([^=]+)=(.*)$/s.exec(text) ?? [];
  if (name === undefined)
    throw new Error(`"${text}" is not a field: write name=value or name=/generator, as in status=/st4,1`);
  return {
    name,
    level: level === undefined ? undefined : Number(level),
    generate: value.startsWith('/') ? generatorOf(text, value, `${seed} ${name}`) : constantOf(value),
  };
}

function generatorOf(field: string, spec: string, seed: string): Generator {
  const [, kind = '', list] = /^\/([a-z]+)(-?\d*\.?\d+(?:,-?\d*\.?\d+)?)?$/.exec(spec) ?? [];
  if (!Object.hasOwn(GENERATORS, kind)) {
    throw new Error(
      `"${field}" names no generator: use one of /${Object.keys(GENERATORS).join(' /')}, then up to two numbers with a comma between`,
    );
  }
  const random = new Random(seed);
  const words = (count: number) => {
    const distinct = new Set<string>();
    while (distinct.size < size(count)) distinct.add(random.word());
    return [...distinct];
  };
  return GENERATORS[kind](list?.split(',').map(Number) ?? [], words);
}

function constantOf(text: string): Generator {
  const isBoolean = text === 'true' || text === 'false';
  const value = isBoolean
    ? text === 'true'
    : /^-?\d{1,18}$/.test(text)
      ? BigInt(text)
      : /^-?\d*\.\d+$/.test(text)
        ? Number(text)
        : text;
  return () => value;
}

/** Fields with made-up names, of mixed kinds. */
export function extraFields(count: number, seed: string): FieldSpec[] {
  const random = new Random(`${seed} extra`);
  const kinds = ['/i100', '/ig500,50', '/f1000', '/fg50,10', '/b50', '/b1', '/sa8', '/sx16', '/sw20', '/sq50'];
  return Array.from({ length: count }, (_, index) =>
    parseField(`${random.word()}_${index}=${random.pick(kinds)}`, seed),
  );
}

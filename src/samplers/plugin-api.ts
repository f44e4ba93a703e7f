// What a user's own sampler is written against. The package exports these.

export type FieldValue = string | number | bigint | boolean | null;

/** A span, span event, link, log record or Honeycomb event, with the fields that rules see. Only an integer too large for a number is a bigint. */
export type Fields = Readonly<Record<string, FieldValue | undefined>>;

export interface Trace {
  readonly id: string;
  /** Undefined if no root came. */
  readonly root: Fields | undefined;
  /** All items, the root included. They are decoded on first use, which costs far more than `root` alone. */
  readonly items: readonly Fields[];
}

export interface Rating {
  /** Keep one trace in this many: at least 1, and `Infinity` to drop. */
  readonly oneIn: number;
  readonly reason?: string;
  readonly key?: string;
}

export interface Sampler {
  /** Returns a rate, not a verdict: tailrace draws, and stamps the weights. It must be synchronous, and not keep `trace`. */
  rate(trace: Trace): Rating;
  /** The same without changing any state, for `/query/explain`. */
  preview?(trace: Trace): Rating;
}

/** A module's default export. It is called for each target and rule that names the module, and once more to check it. */
export type SamplerFactory<Options = Record<string, unknown>> = (options: Options) => Sampler;

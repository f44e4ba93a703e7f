import { isTree } from '../config/document.js';
import type { Environment } from '../config/overrides.js';
import type { Path } from '../config/problems.js';
import { didYouMean } from '../config/spelling.js';
import { booleanWord, number, parseDuration } from '../config/values.js';

/** Something that cannot be translated, and where it stands. */
export class Untranslatable extends Error {
  constructor(
    readonly path: Path,
    message: string,
  ) {
    super(message);
  }
}

/** A value in another system's file. Reading it as the wrong kind throws an error that names its policy. */
export class Setting {
  constructor(
    readonly raw: unknown,
    readonly path: Path,
    private readonly environment: Environment,
    private readonly policy = '',
  ) {}

  get isSet(): boolean {
    return this.raw !== undefined && this.raw !== null;
  }

  get(key: string): Setting {
    return new Setting(
      isTree(this.raw) ? this.raw[key] : undefined,
      [...this.path, key],
      this.environment,
      this.policy,
    );
  }

  /** The same, as part of the policy of this name. */
  of(name: string): Setting {
    return new Setting(this.raw, this.path, this.environment, this.policy ? `${this.policy} / ${name}` : name);
  }

  refuse(message: string): Untranslatable {
    const key = this.path.findLast((step) => typeof step === 'string');
    return new Untranslatable(
      this.path,
      `${this.policy && `policy "${this.policy}": `}${String(key ?? 'the file')} ${message}`,
    );
  }

  /** Refuses any other key: one that is skipped might have changed the meaning. */
  only(...known: string[]): this {
    if (this.isSet && !isTree(this.raw)) throw this.refuse('must be a map of settings');
    const unknown = Object.keys(this.raw ?? {}).find((key) => !known.includes(key));
    if (unknown) throw this.get(unknown).refuse(`is not a known key.${didYouMean(unknown, known)}`);
    return this;
  }

  list(): Setting[] {
    if (!this.isSet) return [];
    const members = typeof this.raw === 'string' ? this.text().split(',') : this.raw;
    if (!Array.isArray(members)) throw this.refuse('must be a list');
    return members.map((member, index) => new Setting(member, [...this.path, index], this.environment, this.policy));
  }

  texts(): string[] {
    return this.list().map((member) => member.text());
  }

  /** With `${env:NAME:-default}` expanded. */
  text(fallback?: string): string {
    if (!this.isSet && fallback !== undefined) return fallback;
    if (!this.isSet || typeof this.raw === 'object') throw this.refuse('needs a value');
    return String(this.raw).replace(
      /\$\$|\$\{(?:(\w+):(?!-))?([^}]*?)(?::-([^}]*))?\}/g,
      (whole, provider = 'env', name = '', otherwise?: string) => {
        const value = whole === '$$' ? '$' : provider === 'env' ? this.environment[name] || otherwise : undefined;
        if (value !== undefined) return value;
        throw this.refuse(
          provider === 'env'
            ? `uses the variable ${name}, which is not set: set it, or write \${env:${name}:-default}`
            : `uses the ${provider} provider, which is not supported: write the value out`,
        );
      },
    );
  }

  number(fallback?: number): number {
    return this.parsed('a number', fallback, (text) => number().safeParse(text).data);
  }

  integer(fallback?: number): number {
    return Math.trunc(this.number(fallback));
  }

  boolean(fallback?: boolean): boolean {
    return this.parsed('true or false', fallback, booleanWord);
  }

  /** A bare number is seconds. */
  durationMs(fallback?: number): number {
    return this.parsed('a duration, such as 10s', fallback, (text) =>
      parseDuration(/^\d+$/.test(text) ? `${text}s` : text),
    );
  }

  private parsed<T>(expected: string, fallback: T | undefined, parse: (text: string) => T | undefined): T {
    const value = !this.isSet && fallback !== undefined ? fallback : parse(this.text());
    if (value === undefined) throw this.refuse(`must be ${expected}`);
    return value;
  }
}

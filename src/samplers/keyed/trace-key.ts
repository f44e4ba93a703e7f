import type { Columns } from '../../fields/columns.js';
import type { Column, TraceView } from '../../fields/trace-view.js';
import type { Value } from '../../formats/fields.js';
import { compareText, toPlainText, toText } from '../rules/coerce.js';
import { ROOT_PREFIX } from '../shared/sampler.js';

const MAX_VALUES = 99;
const MAX_KEY_LENGTH = 4096;

/** Builds the key under which a dynamic sampler counts a trace, such as `200•404•,checkout,`. */
export class TraceKey {
  /** In the order of the key: plain fields, then those of the root. */
  readonly names: string[];
  /** Whether any trace has had each. */
  readonly wasSeen: boolean[];
  private readonly fields: Column[];
  private readonly plainCount: number;

  constructor(
    names: readonly string[],
    private readonly usesLength: boolean,
    columns: Columns,
  ) {
    const sorted = names.toSorted(compareText);
    const plain = sorted.filter((name) => !name.startsWith(ROOT_PREFIX));
    this.plainCount = plain.length;
    this.names = [...plain, ...sorted.filter((name) => name.startsWith(ROOT_PREFIX))];
    this.wasSeen = this.names.map(() => false);
    this.fields = this.names.map((name, index) =>
      index < plain.length ? columns.field(name) : columns.field(name.slice(ROOT_PREFIX.length), 'root'),
    );
  }

  /** What each field adds to the key, and what it would add if read from the root alone. */
  partsOf(trace: TraceView): { anywhere: string; onRoot: string }[] {
    return this.fields.map((field, index) => {
      const onRoot = rootPart(trace, field);
      return {
        onRoot,
        anywhere: index < this.plainCount ? plainPart(distinctTexts(trace, field, MAX_VALUES)) : onRoot,
      };
    });
  }

  of(trace: TraceView): string {
    let key = '';
    let room = MAX_VALUES;
    for (let index = 0; index < this.fields.length; index++) {
      const texts = index < this.plainCount ? distinctTexts(trace, this.fields[index], room) : undefined;
      const part = texts ? plainPart(texts) : rootPart(trace, this.fields[index]);
      room -= texts?.length ?? 0;
      if (part !== '') this.wasSeen[index] = true;
      key += part;
    }
    if (this.usesLength) key += trace.size;
    // Through a buffer, since a slice would keep the whole string alive.
    return key.length <= MAX_KEY_LENGTH ? key : Buffer.from(key.slice(0, MAX_KEY_LENGTH)).toString();
  }
}

function plainPart(texts: readonly string[]): string {
  let part = '';
  for (const text of texts) if (text !== '') part += `${text}•`;
  return texts.length > 0 ? `${part},` : '';
}

function rootPart(trace: TraceView, field: Column): string {
  const value = trace.root < 0 ? undefined : trace.value(trace.root, field);
  return value === undefined ? '' : `${toText(value)},`;
}

function distinctTexts(trace: TraceView, field: Column, most: number): string[] {
  const texts: string[] = [];
  let previous: Value | undefined;
  for (let item = 0; item < trace.size && texts.length < most; item++) {
    const value = trace.value(item, field);
    if (value === undefined || value === previous) continue;
    previous = value;
    const text = toPlainText(value);
    if (!texts.includes(text)) texts.push(text);
  }
  return texts.length > 1 ? texts.sort(compareText) : texts;
}

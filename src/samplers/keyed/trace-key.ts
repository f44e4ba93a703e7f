import type { Field, FieldSet, Value } from '../../formats/fields.js';
import type { TraceView } from '../../formats/trace-reader.js';
import { compareText, toPlainText, toText } from '../rules/coerce.js';
import { ROOT_PREFIX } from '../sampler.js';

const MAX_VALUES = 99;
const MAX_KEY_LENGTH = 4096;

/** Builds the key under which a dynamic sampler counts a trace, such as `200•404•,checkout,`. */
export class TraceKey {
  private readonly anywhere: Field[];
  private readonly onRoot: Field[];

  constructor(
    names: readonly string[],
    private readonly usesLength: boolean,
    fields: FieldSet,
  ) {
    const sorted = names.toSorted(compareText);
    this.anywhere = sorted.filter((name) => !name.startsWith(ROOT_PREFIX)).map((name) => fields.field(name));
    this.onRoot = sorted
      .filter((name) => name.startsWith(ROOT_PREFIX))
      .map((name) => fields.field(name.slice(ROOT_PREFIX.length)));
  }

  of(trace: TraceView): string {
    let key = '';
    let room = MAX_VALUES;
    for (const field of this.anywhere) {
      const texts = distinctTexts(trace, field, room);
      room -= texts.length;
      for (const text of texts) if (text !== '') key += `${text}•`;
      if (texts.length > 0) key += ',';
    }
    for (const field of this.onRoot) {
      const value = trace.root < 0 ? undefined : trace.value(trace.root, field);
      if (value !== undefined) key += `${toText(value)},`;
    }
    if (this.usesLength) key += trace.size;
    // Through a buffer, since a slice would keep the whole string alive.
    return key.length <= MAX_KEY_LENGTH ? key : Buffer.from(key.slice(0, MAX_KEY_LENGTH)).toString();
  }
}

function distinctTexts(trace: TraceView, field: Field, most: number): string[] {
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

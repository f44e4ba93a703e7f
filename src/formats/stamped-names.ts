import { NameTable } from './text.js';

/** The names that the current stamp sets, to be left out when a record is copied. Stamps use few names, over and over. */
export class StampedNames {
  private readonly byText = new Map<string, { generation: number }>();
  private readonly byBytes = new NameTable<{ generation: number }>();
  private generation = 0;

  clear(): void {
    this.generation++;
  }

  add(name: string): void {
    let mark = this.byText.get(name);
    if (!mark) {
      mark = { generation: 0 };
      this.byText.set(name, mark);
      this.byBytes.set(name, mark);
    }
    mark.generation = this.generation;
  }

  delete(name: string): void {
    const mark = this.byText.get(name);
    if (mark) mark.generation = -1;
  }

  has(name: string): boolean {
    return this.byText.get(name)?.generation === this.generation;
  }

  hasBytes(bytes: Buffer, start: number, end: number): boolean {
    return this.byBytes.get(bytes, start, end)?.generation === this.generation;
  }
}

import type { Writable } from 'node:stream';
import { printable } from '../base/log.js';
import { recordsByTrace } from '../formats/excerpt.js';
import type { StoredRecord } from '../formats/item.js';
import { epochMs } from '../formats/otlp/generated-fields.js';
import { Scanner } from '../formats/scanner.js';
import { TraceReader } from '../formats/trace-reader.js';
import type { Transport } from './batch.js';

/** Prints a line for each trace of a batch. */
export function consoleTransport(out: Writable): Transport {
  const scanner = new Scanner();
  const reader = new TraceReader();
  const [service, name, duration, error, reason] = [
    'service.name',
    'name',
    'duration_ms',
    'error',
    'meta.refinery.reason',
  ].map((field) => reader.fields.field(field));

  function describe(id: string, records: StoredRecord[]): string {
    reader.reset();
    for (const record of records) reader.add(record);
    const { lead } = reader;
    const item = reader.items[lead];
    const hasError = reader.items.slice(0, reader.size).some((_, position) => reader.value(position, error) === true);
    return [
      new Date(epochMs(item.bytes, item.startTimeAt)).toISOString(),
      id,
      `${reader.value(lead, service) ?? 'unknown_service'}: ${reader.value(lead, name)}`,
      `${Number(reader.value(lead, duration)).toFixed(1)} ms`,
      `${records.length} ${records.length === 1 ? 'span' : 'spans'}`,
      hasError && 'error',
      `1 in ${reader.declaredRate(item) ?? 1}`,
      reader.value(lead, reason),
    ]
      .filter(Boolean)
      .join('  ');
  }

  return {
    async send({ format }, body, entries) {
      const lines: string[] = [];
      if (format === 'traces') {
        for (const [id, records] of recordsByTrace(format, body, scanner.rescan(format, body)))
          lines.push(describe(id, records));
      } else if (format === 'logs') lines.push(`${entries} log ${entries === 1 ? 'record' : 'records'}`);
      await new Promise((resolve) => out.write(lines.map((line) => `${printable(line)}\n`).join(''), resolve));
      return { kind: 'sent' };
    },
    close: async () => {},
  };
}

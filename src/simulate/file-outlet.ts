import { writeFileSync } from 'node:fs';
import { OtlpEncoder } from '../exporters/otlp-encoder.js';
import { otlpToJson } from '../formats/otlp/to-json.js';
import type { Signal } from '../formats/record.js';
import type { Outlet } from '../holder/outlet.js';

/** Writes kept traces to an open file as OTLP JSON Lines, as they are decided. A failed write is passed to `onFault`. */
export function fileOutlet(descriptor: number, onFault: (error: unknown) => void): Outlet {
  const encoder = new OtlpEncoder({
    limits: () => ({ entries: 1000, bytes: 4_000_000 }),
    emit({ route, body }) {
      try {
        writeFileSync(descriptor, `${JSON.stringify(otlpToJson(route.format as Signal, body))}\n`);
      } catch (error) {
        onFault(error);
      }
    },
    refuse: (_batch, detail) => onFault(new Error(detail)),
  });
  return {
    wants: 'kept',
    repeatsEnvelopes: false,
    isFull: false,
    overheadBytes: 0,
    admit() {},
    add: (...record) => encoder.add(...record),
    seal: () => encoder.seal(),
    dispatch() {},
  };
}

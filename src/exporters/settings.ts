import type { Config } from '../config/config-schema.js';
import { type ExporterConfig, signalsOf } from '../config/exporter-schema.js';
import type { Signal } from '../formats/record.js';
import type { Outlet } from '../holder/outlet.js';
import type { BatchLimits } from './batch.js';
import { MAX_HONEYCOMB_BATCH_BYTES } from './honeycomb-encoder.js';
import type { QueueLimits } from './queue.js';

/** What the layers above the transport need of the config. A reload replaces it. */
export interface ExporterSettings extends QueueLimits {
  readonly wants: Outlet['wants'];
  readonly signals: readonly Signal[];
  /** Whether the operator named them, so that a backend which lacks one is at fault. */
  readonly listsSignals: boolean;
  readonly limits: BatchLimits;
  readonly batchTimeoutMs: number;
  readonly concurrency: number;
  readonly onFull: ExporterConfig['OnFull'];
  readonly onRefusal: ExporterConfig['OnRefusal'];
  /** Whether senders can bring headers of their own. */
  readonly hasTenants: boolean;
  readonly sendKey: { readonly key: string; readonly replacesAll: boolean } | undefined;
}

/** `shares` is what the exporter may take by default, of memory and, with storage, of the disk. */
export function exporterSettings(
  exporter: ExporterConfig,
  { Traces, Network, AccessKeys: { SendKey, SendKeyMode } }: Config,
  shares: { memory: number; disk: number | undefined },
): ExporterSettings {
  const isLocal = exporter.Type === 'file' || exporter.Type === 'console';
  const isHoneycomb = exporter.Type === 'honeycomb';
  return {
    wants: exporter.Send,
    signals: signalsOf(exporter),
    listsSignals: exporter.Signals !== undefined || exporter.Endpoint === undefined,
    limits: {
      entries: exporter.MaxBatchSize ?? Traces.MaxBatchSize,
      bytes: isHoneycomb ? Math.min(exporter.MaxBatchBytes, MAX_HONEYCOMB_BATCH_BYTES) : exporter.MaxBatchBytes,
    },
    batchTimeoutMs: Traces.BatchTimeout,
    concurrency: isLocal ? 1 : exporter.Concurrency,
    queueBytes: exporter.QueueSize || (shares.disk ?? shares.memory),
    memoryBytes: shares.disk ? shares.memory : exporter.QueueSize || shares.memory,
    onFull: exporter.OnFull,
    onRefusal: exporter.OnRefusal,
    hasTenants: isHoneycomb || Network.ForwardHeaders.length > 0,
    sendKey: SendKey ? { key: SendKey, replacesAll: SendKeyMode === 'all' || SendKeyMode === 'nonblank' } : undefined,
  };
}

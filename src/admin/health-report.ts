import { type StatusReport, worstOf } from '../exporters/status.js';
import type { Metric } from '../telemetry/snapshot.js';

/** The metrics that `healthOf` reads, so that a node need not send all of them. */
export function healthMetrics(metrics: readonly Metric[]): Metric[] {
  return metrics.filter(({ name }) => /^(memory|tailrace_(spans|exporter|storage))_/.test(name));
}

/** Sums the metrics of any number of processes. */
export function healthOf(metrics: readonly Metric[], statuses: readonly StatusReport[]): object {
  const samples = (name: string) => metrics.flatMap((metric) => (metric.name === name ? metric.values : []));
  const sum = (name: string, exporter?: string | number) =>
    samples(name).reduce((total, { labels, value }) => total + (labels.exporter === exporter ? value : 0), 0);
  const usage = (used: string, limit: string, exporter?: string | number) => ({
    bytes: sum(used, exporter),
    limit: sum(limit, exporter),
  });
  return {
    exporters: [...new Set(samples('tailrace_spans_exported_total').map(({ labels }) => labels.exporter))].map(
      (exporter) => ({
        // A released node reports no status.
        ...{ name: exporter },
        ...worstOf(statuses.filter(({ name }) => name === exporter)),
        exported: sum('tailrace_spans_exported_total', exporter),
        queued: sum('tailrace_spans_queued', exporter),
        lost: sum('tailrace_spans_lost_total', exporter),
        setAside: sum('tailrace_spans_set_aside_total', exporter),
        skipped: sum('tailrace_spans_skipped_total', exporter),
        retries: sum('tailrace_exporter_retries_total', exporter),
        queue: usage('tailrace_exporter_queue_bytes', 'tailrace_exporter_queue_limit_bytes', exporter),
      }),
    ),
    memory: usage('memory_heap_allocation', 'memory_limit'),
    storage:
      samples('tailrace_storage_bytes').length > 0
        ? usage('tailrace_storage_bytes', 'tailrace_storage_limit_bytes')
        : null,
  };
}

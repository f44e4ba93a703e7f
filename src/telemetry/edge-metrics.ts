import type { Settings } from '../config/settings.js';
import type { Exporter } from '../exporters/exporter.js';
import { EXPORTER_STATES } from '../exporters/status.js';
import type { Health } from '../receivers/context.js';
import { STATUSES } from '../receivers/refusals.js';
import type { ReceiverTally } from '../receivers/tally.js';
import type { Volume } from '../storage/volume.js';
import type { Snapshot } from './snapshot.js';

const REQUEST_COUNTERS = {
  event: 'events_event',
  batch: 'events_batch',
  otlp_trace_http_proto: 'traces_http_proto',
  otlp_trace_http_json: 'traces_http_json',
  otlp_trace_grpc: 'traces_grpc',
  otlp_log_http_proto: 'logs_http_proto',
  otlp_log_http_json: 'logs_http_json',
  otlp_log_grpc: 'logs_grpc',
};

export function addReceiverMetrics(out: Snapshot, tally: ReceiverTally): void {
  for (const [name, kind] of Object.entries(REQUEST_COUNTERS)) {
    out.counter(`incoming_router_${name}`, 'Accepted requests of this kind.', tally.requests.get(kind) ?? 0);
  }
  out.counter('incoming_router_batch_events', 'Events in Honeycomb batches.', tally.batchEvents);
  out.counter('incoming_router_otlp_events', 'Items in OTLP requests.', tally.otlpItems);
  out.counter('incoming_router_span', 'Items that belong to a trace.', tally.traced);
  out.counter('incoming_router_nonspan', 'Items outside any trace.', tally.untraced);
  out.counter('incoming_router_proxied', 'Requests relayed to Honeycomb.', tally.relayed);
  out.counter(
    'incoming_router_dropped',
    'Requests refused for want of room. Their senders were told to retry.',
    tally.refusals.get('unavailable') ?? 0,
  );
  out.counter(
    'tailrace_spans_invalid_total',
    'Spans rejected from requests that were otherwise accepted.',
    tally.invalid,
  );
  for (const cause of Object.keys(STATUSES)) {
    out.counter('tailrace_requests_refused_total', 'Requests refused, by cause.', tally.refusals.get(cause) ?? 0, {
      cause,
    });
  }
}

export function addExporterMetrics(
  out: Snapshot,
  { name: exporter, account, queue, settings, status }: Exporter,
): void {
  const labels = { exporter };
  out.counter('tailrace_spans_exported_total', 'Spans that the backend took.', account.exported, labels);
  out.gauge('tailrace_spans_queued', 'Spans that an exporter has yet to deliver.', account.queued, labels);
  for (const [cause, count] of Object.entries(account.lost)) {
    out.counter('tailrace_spans_lost_total', 'Spans that were given up on, by cause.', count, {
      exporter,
      cause,
    });
  }
  out.counter(
    'tailrace_spans_set_aside_total',
    'Lost spans that were written to a file for "tailrace replay".',
    account.setAside,
    labels,
  );
  out.counter(
    'tailrace_spans_skipped_total',
    'Records of a signal that the exporter or its backend does not take.',
    account.skipped,
    labels,
  );
  for (const state of EXPORTER_STATES) {
    const help = '1 for the state that an exporter is in on any worker, and 0 for the others.';
    out.gauge('tailrace_exporter_state', help, Number(state === status.state), { exporter, state }, 'max');
  }
  out.gauge(
    'tailrace_exporter_state_since_seconds',
    'When an exporter came into its state, in Unix time.',
    status.since / 1000,
    labels,
    'max',
  );
  out.gauge(
    'tailrace_exporter_failing_routes',
    'Tenants, signals and datasets that are not being delivered.',
    status.failingRoutes,
    labels,
    'max',
  );
  out.gauge('tailrace_exporter_queue_bytes', "The size of an exporter's queue.", queue.bytes, labels);
  out.gauge('tailrace_exporter_queue_limit_bytes', 'The size at which it is full.', settings.queueBytes, labels);
  out.counter('tailrace_exporter_retries_total', 'Requests that failed and were tried again.', account.retries, labels);

  out.counter('libhoney_upstream_batches_sent', 'Requests that backends took.', account.batches);
  out.counter(
    'libhoney_upstream_messages_sent',
    'Events in those requests.',
    account.entriesSent + account.entriesRefused,
  );
  out.counter('libhoney_upstream_response_20x', 'Events that backends took.', account.entriesSent);
  out.counter('libhoney_upstream_response_errors', 'Events that backends refused.', account.entriesRefused);
  out.counter('libhoney_upstream_send_errors', 'Requests that failed.', account.failures);
  out.counter('libhoney_upstream_send_retries', 'Requests that were tried again.', account.retries);
  out.counter('libhoney_upstream_enqueue_errors', 'Spans dropped from a full queue.', account.lost.queue_full);
  out.gauge('libhoney_upstream_queued_items', 'Spans yet to be delivered.', account.queued);
  out.gauge('libhoney_upstream_queue_length', 'Spans yet to be delivered.', account.queued);
  out.histogram(
    'libhoney_upstream_queue_time',
    'Microseconds that a batch waited before its first attempt.',
    account.queueTimeMicros,
  );
}

export function addStorageMetrics(out: Snapshot, volume: Volume): void {
  out.gauge('tailrace_storage_bytes', 'The size of the journal and spools.', volume.bytes);
  out.gauge('tailrace_storage_limit_bytes', 'Storage.MaxSize.', volume.settings.MaxSize);
  out.counter(
    'tailrace_storage_damaged_segments_total',
    'Segments found damaged at the start, and set aside.',
    volume.damagedSegments,
  );
  out.counter(
    'tailrace_storage_torn_tails_total',
    'Interrupted writes that were cut off at the start.',
    volume.tornTails,
  );
  out.counter(
    'tailrace_storage_unreadable_frames_total',
    'Sound frames that could not be replayed at the start.',
    volume.unreadableFrames,
  );
  out.gauge('tailrace_storage_stranded_bytes', 'The size of spools that belong to no exporter.', volume.strandedBytes);
  out.counter('tailrace_storage_errors_total', 'Reads and writes that failed.', volume.writeErrors);
}

export function addNodeMetrics(out: Snapshot, health: Health, { provenance }: Settings, isReloadOk: boolean): void {
  out.gauge('is_alive', 'Whether /alive says yes.', Number(health.isAlive()), {}, 'min');
  out.gauge('is_ready', 'Whether /ready says yes.', Number(health.isReady()), {}, 'min');
  out.gauge(
    'tailrace_config_reload_ok',
    'Whether the files as last read are the ones in force.',
    Number(isReloadOk),
    {},
    'min',
  );
  for (const { type, hash } of provenance) {
    const name = type === 'config' ? 'config_hash' : 'rule_config_hash';
    out.gauge(
      name,
      `The last four hex digits of the MD5 of the ${type}.`,
      Number.parseInt(hash.slice(-4), 16),
      {},
      'first',
    );
  }
}

import { sum } from '../base/numbers.js';
import { chosenSampler } from '../config/rules-schema.js';
import type { Engine } from '../engine/engine.js';
import { KeyedSampler } from '../samplers/keyed/keyed-sampler.js';
import { PluginSampler } from '../samplers/plugin.js';
import type { Target } from '../samplers/target.js';
import { WHOLE_TARGET } from '../samplers/target.js';
import type { Snapshot } from './snapshot.js';

// Names without a prefix are Refinery's, with Refinery's meaning, so that its dashboards carry over.

export function addCoreMetrics(out: Snapshot, { holder, judge }: Engine): void {
  const { memory, waiting } = holder;
  const { verdicts, stress, rules } = judge;
  const tally = { ...holder.tally, ...judge.tally };
  const { records, traces } = tally;
  const items = { ...holder.tally.items, ...judge.tally.items };
  out.counter(
    'tailrace_spans_accepted_total',
    'Spans, log records and events that this node took to decide.',
    records.accepted,
  );
  out.gauge('tailrace_spans_waiting', 'Accepted, and not yet decided.', waiting.records);
  out.counter('tailrace_spans_kept_total', 'Accepted, and handed to the exporters.', records.kept);
  out.counter('tailrace_spans_sampled_out_total', 'Accepted, and dropped by a sampler.', records.sampledOut);
  out.counter('tailrace_spans_lost_total', 'Spans that were given up on, by cause.', records.unreadable, {
    exporter: '',
    cause: 'unreadable',
  });
  out.counter(
    'tailrace_spans_set_aside_total',
    'Lost spans that were written to a file for "tailrace replay".',
    records.setAside,
    { exporter: '' },
  );
  out.counter(
    'tailrace_spans_handed_over_total',
    'Accepted, and moved to a new owner, which counts them again.',
    records.handedOver,
  );
  out.gauge('tailrace_waiting_bytes', 'The size of the waiting spans.', waiting.bytes);
  out.counter(
    'tailrace_traces_decided_without_peers_total',
    'Traces decided while some node or worker was not heard from.',
    traces.withoutPeers,
  );
  out.counter(
    'tailrace_traces_split_total',
    'Times that a trace was found to have two different verdicts.',
    traces.split,
  );
  out.gauge('tailrace_verdicts', 'Remembered verdicts.', verdicts.size);

  out.counter('span_received', 'Items of traces received.', items.accepted);
  out.counter('span_processed', 'Items of traces filed.', items.accepted);
  out.counter('events_dropped', 'Items sampled out.', items.dropped);
  out.counter('trace_accepted', 'New traces.', traces.accepted);
  out.counter('trace_sent_cache_hit', 'Items that came after their verdict.', items.late);
  out.counter('trace_send_late_span', 'Late items that were kept.', items.lateKept);
  out.counter('trace_send_kept', 'Traces kept.', traces.kept);
  out.counter('trace_send_dropped', 'Traces dropped.', traces.dropped);
  out.counter('trace_send_has_root', 'Traces decided with a root.', traces.withRoot);
  out.counter('trace_send_no_root', 'Traces decided without a root.', traces.withoutRoot);
  for (const [reason, count] of Object.entries({ ...tally.keptBySendReason, ejected_full: 0 })) {
    out.counter(`trace_send_${reason}`, 'Kept traces that were decided for this reason.', count);
  }
  out.counter('kept_from_stress', 'Items kept by stress relief.', items.keptUnderStress);
  out.counter('dropped_from_stress', 'Items dropped by stress relief.', items.droppedUnderStress);
  out.counter('collector_cache_eviction', 'Times that traces were decided early to free memory.', tally.evictions);
  out.gauge('collector_cache_size', 'Traces waiting.', judge.size);
  out.gauge('memory_heap_allocation', 'Bytes counted against the memory limit.', memory.used);
  out.gauge('memory_limit', 'The memory limit in bytes.', memory.limit);
  out.gauge('tailrace_event_loop_delay_seconds', 'How late timers run, on average.', stress.delayMs / 1000, {}, 'max');
  out.gauge('stress_level', 'The stress level in force.', stress.level, {}, 'max');
  out.gauge('individual_stress_level', "This node's stress level.", stress.ownLevel, {}, 'max');
  out.gauge('cluster_stress_level', "The cluster's stress level.", stress.clusterLevel, {}, 'max');
  out.gauge('stress_relief_activated', 'Whether stress relief is on.', Number(stress.isActive), {}, 'max');
  out.histogram('trace_duration_ms', 'How long traces waited.', tally.waitedMs);
  out.histogram('trace_span_count', 'Items in a trace.', tally.traceSize);
  out.histogram('trace_aggregate_sample_rate', 'The rate of each trace.', tally.rate);
  out.histogram('trace_kept_sample_rate', 'The rate of each kept trace.', tally.keptRate);
  out.histogram('collect_cache_entries', 'Traces waiting, at each tick.', tally.bufferedTraces);
  out.histogram('incoming_router_event_bytes', 'The size of a span, averaged over its request.', tally.recordBytes);

  // Nothing queues between the receivers and the buffer, so these read as they do in a healthy Refinery.
  out.gauge('spans_waiting', 'Always 0: spans are filed as they arrive.', 0);
  for (const queue of ['incoming', 'peer'])
    out.gauge(`collector_${queue}_queue_length`, 'Always 0: there is no such queue.', 0);

  for (const target of rules.targets.values()) addTargetMetrics(out, target);
}

function addTargetMetrics(out: Snapshot, { name: target, tallies, leaves, choice }: Target): void {
  for (const [rule, { seen, kept, rates }] of tallies) {
    for (const unit of ['traces', 'spans'] as const) {
      const help = `The ${unit} that each rule decided.`;
      out.counter(`tailrace_rule_${unit}_total`, help, kept[unit], { target, rule, verdict: 'kept' });
      out.counter(`tailrace_rule_${unit}_total`, help, seen[unit] - kept[unit], { target, rule, verdict: 'dropped' });
    }
    const leaf = leaves.get(rule);
    const types = [leaf?.choice, rule === WHOLE_TARGET ? undefined : choice].flatMap((each) =>
      each ? [chosenSampler(each)] : [],
    );
    for (const prefix of new Set(types.map((type) => type.replace(/Sampler$/, '').toLowerCase()))) {
      out.counter(`${prefix}_num_kept`, 'Traces that this kind of sampler kept.', kept.traces);
      out.counter(`${prefix}_num_dropped`, 'Traces that this kind of sampler dropped.', seen.traces - kept.traces);
      out.histogram(`${prefix}_sample_rate`, 'The rates that this kind of sampler gave.', rates);
    }
    const unrated = seen.traces - sum(rates.counts);
    if (rule !== WHOLE_TARGET)
      out.counter('rulebased_num_dropped_by_drop_rule', 'Traces dropped by a Drop rule.', unrated);
  }
  for (const [rule, { sampler }] of leaves) {
    if (sampler instanceof PluginSampler)
      out.counter(
        'tailrace_plugin_faults_total',
        'Traces on which a plugin threw or returned nonsense.',
        sampler.faults,
        { target, rule },
      );
    if (!(sampler instanceof KeyedSampler)) continue;
    out.counter(
      'tailrace_sampler_overflow_traces_total',
      'Traces whose key found no room under MaxKeys.',
      sampler.watch.overflowed,
      { target, rule },
    );
    out.gauge(`${sampler.reason}_keyspace_size`, 'Keys in the current interval.', sampler.keyCount);
    out.histogram(`${sampler.reason}_sampler_key_cardinality`, 'Keys in each interval.', sampler.keysPerInterval);
  }
}

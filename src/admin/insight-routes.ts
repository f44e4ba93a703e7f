import type { FastifyInstance } from 'fastify';
import { viewOf } from '../base/buffer-pool.js';
import { Refusal } from '../base/refusal.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Settings } from '../config/settings.js';
import type { Core } from '../decision/core.js';
import { type StatusReport, worstOf } from '../exporters/status.js';
import { type Request, requestFromJson } from '../formats/any-json.js';
import { recordsByTrace } from '../formats/excerpt.js';
import { ANONYMOUS } from '../formats/record.js';
import { advise } from '../insight/advice.js';
import { type Explanation, explain } from '../insight/explain.js';
import { mergeStats } from '../insight/merge.js';
import type { Stats } from '../insight/stats.js';
import type { ReceiverContext } from '../receivers/context.js';
import { mediaTypeOf, readHttpBody } from '../receivers/http-messages.js';
import type { Metric } from '../telemetry/snapshot.js';
import { clusterReport } from './cluster-routes.js';

export interface InsightParts {
  readonly core: Core;
  readonly cluster: Cluster;
  readonly context: ReceiverContext;
  settings(): Settings;
  metrics(): Promise<Metric[]>;
}

export function addInsightRoutes(
  query: FastifyInstance,
  { core, cluster, context, settings, metrics }: InsightParts,
): void {
  query.get('/stats', async () => {
    const stats = mergeStats(await cluster.askWorkers<Stats>({ topic: 'stats' }));
    const { fieldNames: _, ...shown } = stats;
    return {
      ...shown,
      advice: advise(stats, settings()),
      ...healthOf(await metrics(), (await cluster.askWorkers<StatusReport[]>({ topic: 'exporters' })).flat()),
      cluster: clusterReport(cluster),
    };
  });

  query.post<{ Querystring: { target?: string } }>('/explain', async ({ raw, query: { target = '' } }, reply) => {
    const body = await readHttpBody(raw, reply.raw, context);
    try {
      const type = mediaTypeOf(raw);
      const format = type.endsWith('protobuf') ? 'traces' : type.endsWith('msgpack') ? 'events' : undefined;
      return explainRequest(
        core,
        format ? { format, bytes: viewOf(body) } : requestFromJson(viewOf(body)),
        String(target),
      );
    } finally {
      core.pool.release(body.buffer);
    }
  });
}

function explainRequest({ scanner, reader, rules }: Core, { format, bytes }: Request, target: string): Explanation {
  const traces = recordsByTrace(format, bytes, scanner.scan(format, bytes));
  if (traces.size !== 1)
    throw new Refusal(
      'malformed',
      `the body has ${traces.size} traces: send the spans of one, or use "tailrace simulate" for many`,
    );
  reader.reset();
  for (const record of [...traces.values()][0]) reader.add({ ...record, origin: { ...ANONYMOUS, target } });
  return explain(reader, rules);
}

function healthOf(metrics: readonly Metric[], statuses: readonly StatusReport[]): object {
  const samples = (name: string) => metrics.find((metric) => metric.name === name)?.values ?? [];
  const sum = (name: string, exporter?: string | number) =>
    samples(name).reduce((total, { labels, value }) => total + (labels.exporter === exporter ? value : 0), 0);
  const usage = (used: string, limit: string, exporter?: string | number) => ({
    bytes: sum(used, exporter),
    limit: sum(limit, exporter),
  });
  return {
    exporters: samples('tailrace_spans_exported_total').map(({ labels: { exporter }, value }) => ({
      ...worstOf(statuses.filter(({ name }) => name === exporter)),
      exported: value,
      queued: sum('tailrace_spans_queued', exporter),
      lost: sum('tailrace_spans_lost_total', exporter),
      setAside: sum('tailrace_spans_set_aside_total', exporter),
      skipped: sum('tailrace_spans_skipped_total', exporter),
      retries: sum('tailrace_exporter_retries_total', exporter),
      queue: usage('tailrace_exporter_queue_bytes', 'tailrace_exporter_queue_limit_bytes', exporter),
    })),
    memory: usage('memory_heap_allocation', 'memory_limit'),
    storage:
      samples('tailrace_storage_bytes').length > 0
        ? usage('tailrace_storage_bytes', 'tailrace_storage_limit_bytes')
        : null,
  };
}

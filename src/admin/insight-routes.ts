import type { FastifyInstance } from 'fastify';
import { viewOf } from '../base/buffer-pool.js';
import { Refusal } from '../base/refusal.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Settings } from '../config/settings.js';
import type { Engine } from '../engine/engine.js';
import type { StatusReport } from '../exporters/status.js';
import { type Request, requestFromJson } from '../formats/any-json.js';
import { recordsByTrace } from '../formats/excerpt.js';
import { ANONYMOUS } from '../formats/record.js';
import { Scanner } from '../formats/scanner.js';
import { parseId } from '../formats/trace-id.js';
import { advise } from '../insight/advice.js';
import { type Explanation, explain } from '../insight/explain.js';
import { mergeStats } from '../insight/merge.js';
import type { Stats } from '../insight/stats.js';
import type { ReceiverContext } from '../receivers/context.js';
import { mediaTypeOf, readHttpBody } from '../receivers/http-messages.js';
import type { Metric } from '../telemetry/snapshot.js';
import { clusterReport } from './cluster-routes.js';
import { healthOf } from './health-report.js';

export interface InsightParts {
  readonly engine: Engine;
  readonly cluster: Cluster;
  readonly context: ReceiverContext;
  settings(): Settings;
}

export function addInsightRoutes(query: FastifyInstance, { engine, cluster, context, settings }: InsightParts): void {
  query.get('/stats', async () => {
    const token = settings().config.Debugging.QueryAuthToken;
    const [each, metrics, exporters] = await Promise.all([
      cluster.inquiries.askCluster<Stats>({ topic: 'stats', token }),
      cluster.inquiries.askCluster<Metric[]>({ topic: 'metrics', subject: 'health', token }),
      cluster.inquiries.askCluster<StatusReport[]>({ topic: 'exporters', token }),
    ]);
    const stats = mergeStats(each.answers);
    const { fieldNames: _, ...shown } = stats;
    return {
      ...shown,
      advice: advise(stats, settings()),
      ...healthOf(metrics.answers.flat(), exporters.answers.flat()),
      cluster: { ...clusterReport(cluster), missing: each.missing },
    };
  });

  query.post<{ Querystring: { target?: string } }>('/explain', async ({ raw, query: { target = '' } }, reply) => {
    const body = await readHttpBody(raw, reply.raw, context);
    try {
      const type = mediaTypeOf(raw);
      const format = type.endsWith('protobuf') ? 'traces' : type.endsWith('msgpack') ? 'events' : undefined;
      return explainRequest(
        engine,
        format ? { format, bytes: viewOf(body) } : requestFromJson(viewOf(body)),
        String(target),
      );
    } finally {
      engine.pool.release(body.buffer);
    }
  });
}

function explainRequest({ holder, judge }: Engine, { format, bytes }: Request, target: string): Explanation {
  const traces = recordsByTrace(format, bytes, new Scanner().scan(format, bytes));
  if (traces.size !== 1)
    throw new Refusal(
      'malformed',
      `the body has ${traces.size} traces: send the spans of one, or use "tailrace simulate" for many`,
    );
  const [[id, records]] = traces;
  const origin = { ...ANONYMOUS, target };
  return explain(
    holder.viewOf(
      parseId(id),
      records.map((record) => ({ ...record, origin })),
    ),
    judge.rules,
  );
}

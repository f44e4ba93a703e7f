import { hostname } from 'node:os';
import type { Log } from '../base/log.js';
import { getOrAdd } from '../base/maps.js';
import type { Config } from '../config/config-schema.js';
import { attributesOf, nanosOf, ownResource, Pusher } from './pusher.js';
import type { Metric } from './snapshot.js';

const DELTA = 1;

/** Pushes the metrics by OTLP. Counters and histograms go as deltas, as Refinery's do. */
export function pushMetrics(settings: Config['OTelMetrics'], collect: () => Promise<Metric[]>, log: Log): Pusher {
  let reported = new Map<string, number>();
  let since = Date.now();
  const pusher: Pusher = new Pusher(settings, settings.ReportingInterval, log, async () => {
    const now = Date.now();
    const totals = new Map<string, number>();
    const times = { startTimeUnixNano: nanosOf(since), timeUnixNano: nanosOf(now) };
    const metrics = (await collect()).map((metric) => {
      const values = metric.values.map((sample) => {
        const series = JSON.stringify([sample.metricName ?? metric.name, sample.labels]);
        const before = reported.get(series) ?? 0;
        totals.set(series, sample.value);
        return metric.type === 'gauge' || sample.value < before ? sample : { ...sample, value: sample.value - before };
      });
      return toOtlp({ ...metric, values }, times);
    });
    const resource = ownResource(hostname(), settings.AdditionalAttributes);
    // What did not arrive is part of the next delta.
    if (
      !(await pusher.postOtlp('metrics', settings.Compression, {
        resourceMetrics: [{ resource, scopeMetrics: [{ metrics }] }],
      }))
    )
      return;
    reported = totals;
    since = now;
  });
  return pusher;
}

function toOtlp({ name, help: description, type, values }: Metric, times: object): object {
  if (type === 'histogram')
    return {
      name,
      description,
      histogram: { aggregationTemporality: DELTA, dataPoints: histogramPoints(values, times) },
    };
  const dataPoints = values.map(({ labels, value }) => ({
    ...times,
    attributes: attributesOf(textLabels(labels)),
    asDouble: value,
  }));
  return {
    name,
    description,
    ...(type === 'gauge'
      ? { gauge: { dataPoints } }
      : { sum: { dataPoints, aggregationTemporality: DELTA, isMonotonic: true } }),
  };
}

function textLabels(labels: object): Record<string, string> {
  return Object.fromEntries(Object.entries(labels).map(([name, value]) => [name, String(value)]));
}

function histogramPoints(values: Metric['values'], times: object): object[] {
  const points = new Map<
    string,
    { attributes: object[]; explicitBounds: number[]; bucketCounts: number[]; count: number; sum: number }
  >();
  for (const {
    labels: { le, ...labels },
    value,
    metricName,
  } of values) {
    const point = getOrAdd(points, JSON.stringify(labels), () => ({
      attributes: attributesOf(textLabels(labels)),
      explicitBounds: [],
      bucketCounts: [],
      count: 0,
      sum: 0,
    }));
    if (metricName?.endsWith('_sum')) point.sum = value;
    if (le === undefined) continue;
    if (le !== '+Inf') point.explicitBounds.push(Number(le));
    point.bucketCounts.push(value - point.count);
    point.count = value;
  }
  return [...points.values()].map((point) => ({ ...times, ...point }));
}

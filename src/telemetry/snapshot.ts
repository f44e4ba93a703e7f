import { AggregatorRegistry, collectDefaultMetrics, Registry } from 'prom-client';
import { BUCKET_BOUNDS, type Histogram } from '../base/histogram.js';
import { getOrAdd } from '../base/maps.js';

export type Labels = Record<string, string | number>;

/** One metric at one moment, in the form that prom-client sums and renders. */
export interface Metric {
  readonly name: string;
  readonly help: string;
  readonly type: 'counter' | 'gauge' | 'histogram';
  /** How the values of several workers combine. */
  readonly aggregator: 'sum' | 'max' | 'min' | 'first';
  readonly values: { labels: Labels; value: number; metricName?: string }[];
}

/** The hot path counts in plain numbers. This gathers them when someone asks. Equal names and labels add up. */
export class Snapshot {
  private readonly byName = new Map<string, Metric>();

  get metrics(): Metric[] {
    return [...this.byName.values()];
  }

  counter(name: string, help: string, value: number, labels: Labels = {}): void {
    this.metric(name, help, 'counter', 'sum').values.push({ labels, value });
  }

  gauge(
    name: string,
    help: string,
    value: number,
    labels: Labels = {},
    aggregator: Metric['aggregator'] = 'sum',
  ): void {
    this.metric(name, help, 'gauge', aggregator).values.push({ labels, value });
  }

  histogram(name: string, help: string, { counts, sum }: Histogram, labels: Labels = {}): void {
    const { values } = this.metric(name, help, 'histogram', 'sum');
    let total = 0;
    for (const [bucket, count] of counts.entries()) {
      total += count;
      values.push({
        labels: { ...labels, le: BUCKET_BOUNDS[bucket] ?? '+Inf' },
        value: total,
        metricName: `${name}_bucket`,
      });
    }
    values.push(
      { labels, value: sum, metricName: `${name}_sum` },
      { labels, value: total, metricName: `${name}_count` },
    );
  }

  private metric(name: string, help: string, type: Metric['type'], aggregator: Metric['aggregator']): Metric {
    return getOrAdd(this.byName, name, () => ({ name, help, type, aggregator, values: [] }));
  }
}

/** One registry from the metrics of each process. */
export function registryOf(processes: readonly Metric[][]): Registry {
  return AggregatorRegistry.aggregate([...processes]);
}

export async function metricsOf(registry: Registry): Promise<Metric[]> {
  // The library's types call `type` a number; it is the name.
  return (await registry.getMetricsAsJSON()) as unknown as Metric[];
}

/** Starts watching the runtime: CPU, memory, garbage collection. */
export function runtimeMetrics(): () => Promise<Metric[]> {
  const register = new Registry();
  // At the default of 10 ms, the monitor's own timer would be a visible share of our CPU.
  collectDefaultMetrics({ register, eventLoopMonitoringPrecision: 100 });
  // Its lag figures would include that interval, and three gauges are misnamed as counters.
  const isWanted = ({ name }: Metric) => !/^nodejs_(eventloop_lag_.+_seconds|active_\w+_total)$/.test(name);
  return async () => (await metricsOf(register)).filter(isWanted);
}

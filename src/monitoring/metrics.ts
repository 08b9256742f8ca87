// Loading prom-client costs time and memory, so only `startMonitor` imports this file's code, and only when it is called.

import { collectDefaultMetrics, Counter, Gauge, Registry, type Metric } from "prom-client";

/** One value, or one for each set of labels. All sets have the same names. */
export type Samples = number | [labels: Record<string, string>, value: number][];

/** Gauges that are named like counters, which `promtool check metrics` rejects. Each is the sum of another metric. */
const MISNAMED = ["nodejs_active_handles_total", "nodejs_active_requests_total", "nodejs_active_resources_total"];

let ofProcess: Registry | undefined;

/** The runtime's metrics, collected from the first call on. */
export function processMetrics(): Registry {
  if (ofProcess) return ofProcess;
  ofProcess = new Registry();
  collectDefaultMetrics({ register: ofProcess, eventLoopMonitoringPrecision: 100 });
  for (const name of MISNAMED) ofProcess.removeSingleMetric(name);
  return ofProcess;
}

/** The metrics of one scrape. Each starts afresh, so what has left the cluster leaves the metrics too. */
export class MetricRegistry {
  constructor(
    private readonly registry = Registry.merge([processMetrics()]),
    private readonly labels: Record<string, string> = {},
  ) {}

  /** A view that adds these labels, for one of several parts that have the same metrics. */
  labelled(labels: Record<string, string>): MetricRegistry {
    return new MetricRegistry(this.registry, labels);
  }

  get contentType(): string {
    return this.registry.contentType;
  }

  gauge(name: string, help: string, samples: Samples): void {
    this.fill(Gauge, name, help, samples);
  }

  /** The values are totals since the process started, and the name ends in `_total`. */
  counter(name: string, help: string, samples: Samples): void {
    this.fill(Counter, name, help, samples);
  }

  /** For a metric that outlives the scrape, such as a histogram. */
  include(metric: Metric): void {
    this.registry.registerMetric(metric);
  }

  text(): Promise<string> {
    return this.registry.metrics();
  }

  private fill(Kind: typeof Gauge | typeof Counter, name: string, help: string, samples: Samples): void {
    const rows: Samples = typeof samples === "number" ? [[{}, samples]] : samples;
    if (rows.length === 0) return;
    const labelNames = Object.keys({ ...this.labels, ...rows[0][0] });
    const known = this.registry.getSingleMetric(name) as Gauge | Counter | undefined;
    const metric = known ?? new Kind({ name, help, labelNames, registers: [this.registry] });
    for (const [labels, value] of rows) metric.inc({ ...this.labels, ...labels }, value);
  }
}

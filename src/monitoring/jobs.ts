import type { JobStatus } from "../base/job-status.js";
import type { MetricRegistry, Samples } from "./metrics.js";

/** Leaves stopped jobs out, so that a coordinator which now stands by raises no alert for them. */
export function collectJobs(registry: MetricRegistry, statuses: JobStatus[]): void {
  const jobs = statuses.filter(({ state }) => state !== "stopped");
  // The label is not `job`: Prometheus gives that one to the scrape's target, and would rename ours.
  const each = (value: (job: JobStatus) => number | boolean): Samples =>
    jobs.map((job) => [{ name: job.name }, Number(value(job))]);
  const gauges: [string, string, Samples][] = [
    ["running", "1 during a step of the background job.", each(({ state }) => state === "running")],
    ["failing", "1 if the job's latest step has failed.", each(({ failing }) => failing)],
    [
      "last_success_timestamp_seconds",
      "When a step last succeeded; 0 if none has.",
      each((job) => (job.lastSuccessAtMs ?? 0) / 1000),
    ],
  ];
  for (const [name, help, samples] of gauges) registry.gauge(`strewn_job_${name}`, help, samples);
  const failures = each((job) => job.failures);
  registry.counter("strewn_job_failures_total", "Steps of the job that have failed.", failures);
}

// A host's HTTP port, which shows those of its processes as one.

import { get } from "node:http";
import { text } from "node:stream/consumers";
import { StrewnError } from "../base/errors.js";
import type { MetricRegistry } from "../monitoring/metrics.js";
import { HEALTH_PATH, JOBS_PATH, METRICS_PATH, plain, type Page } from "../monitoring/monitor.js";
import { tokenHeaders, type Security } from "../rpc/security.js";
import type { Disk } from "./disks.js";
import type { Supervised } from "./supervised.js";

const TIMEOUT_MS = 9000;
const HEALTH_TIMEOUT_MS = 3000;

export interface HostView {
  security: Security;
  processes(): Supervised[];
  disks: Disk[];
  coordinator(): Supervised | undefined;
  /** The URL of the dashboard on another host. */
  dashboard(): string;
}

export async function hostPage(host: HostView, path: string): Promise<Page> {
  const ofEach = async (timeoutMs?: number): Promise<[string, Page | undefined][]> =>
    Promise.all(
      host.processes().map(async (one) => [one.name, await pageOf(one, path, host.security, timeoutMs).catch(() => undefined)]),
    );
  if (path === HEALTH_PATH) {
    const isHealthy =
      host.disks.every(({ node }) => node?.isServing) &&
      (await ofEach(HEALTH_TIMEOUT_MS)).every(([, page]) => page?.status === 200);
    return isHealthy ? plain(200, "ok") : plain(503, "not serving");
  }
  if (path === METRICS_PATH) {
    const pages = await ofEach();
    const registry = await ownMetrics(host, pages);
    const bodies = pages.flatMap(([name, page]): [string, string][] => (page?.status === 200 ? [[name, page.body]] : []));
    return { type: registry.contentType, body: mergeMetrics([["supervisor", await registry.text()], ...bodies]) };
  }
  if (path === JOBS_PATH) {
    const jobsOf = ([process, page]: [string, Page | undefined]): object[] =>
      page?.status === 200 ? (JSON.parse(page.body) as { jobs: object[] }).jobs.map((job) => ({ ...job, process })) : [];
    return { type: "application/json", body: JSON.stringify({ jobs: (await ofEach()).flatMap(jobsOf) }) };
  }
  const coordinator = host.coordinator();
  if (coordinator) return pageOf(coordinator, path, host.security);
  return plain(404, `this host serves ${HEALTH_PATH} ${METRICS_PATH} ${JOBS_PATH}; the dashboard is at ${host.dashboard()}`);
}

async function ownMetrics({ disks }: HostView, pages: [string, Page | undefined][]): Promise<MetricRegistry> {
  const { MetricRegistry } = await import("../monitoring/metrics.js");
  const registry = new MetricRegistry();
  const serving = disks.map(({ path, node }): [Record<string, string>, number] => [
    { disk: path },
    Number(Boolean(node?.isServing)),
  ]);
  registry.gauge("strewn_host_disk_serving", "1 while the disk's node serves, and 0 while it is left out.", serving);
  const missing = pages.filter(([, page]) => page?.status !== 200).length;
  registry.gauge("strewn_host_silent_processes", "Processes of this host whose metrics are missing from this scrape.", missing);
  return registry;
}

function pageOf({ name, listening }: Supervised, path: string, security: Security, timeoutMs = TIMEOUT_MS): Promise<Page> {
  return new Promise((resolve, reject) => {
    const silent = (): void => reject(new StrewnError("UNAVAILABLE", `the process ${name} does not answer`));
    if (!listening?.http) return silent();
    const options = { path, headers: tokenHeaders(security), signal: AbortSignal.timeout(timeoutMs), agent: false };
    get(`http://${listening.http}`, options, (response) => {
      const { statusCode: status, headers } = response;
      text(response).then((body) => resolve({ status, type: headers["content-type"] ?? "text/plain", body }), silent);
    }).on("error", silent);
  });
}

/** Gives each sample the label `process`. Prometheus wants all samples of a metric together, under one description. */
export function mergeMetrics(scrapes: [process: string, text: string][]): string {
  const families = new Map<string, string[]>();
  for (const [process, scrape] of scrapes) {
    let lines: string[] = [];
    for (const line of scrape.split("\n")) {
      const described = /^# HELP (\S+)/.exec(line)?.[1];
      if (described) families.set(described, (lines = families.get(described) ?? []));
      if (line.startsWith("#")) {
        if (lines.length < 2 && !lines.includes(line)) lines.push(line);
      } else if (line) {
        lines.push(line.replace(/^([^{ ]+)(\{?)/, (_, name, brace) => `${name}{process="${process}"${brace ? "," : "}"}`));
      }
    }
  }
  return `${[...families.values()].flat().join("\n")}\n`;
}

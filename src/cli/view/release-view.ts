// Releases and levels as lines for people.

import type { ClusterStatus, NodeStatus } from "../../base/admin-types.js";
import { groupBy } from "../../coding/lists.js";
import { printable } from "./output.js";
import { table } from "./table.js";

export interface ServerRelease {
  role: "coordinator" | "node";
  /** Empty for a coordinator. */
  name: string;
  address: string;
  /** Empty, and 0, if it does not answer. */
  release: string;
  level: number;
}

export interface UpgradeReport {
  level: number;
  /** Every server has a higher level than the cluster. */
  canFinish: boolean;
  /** Those whose level counts: no node that is out. */
  servers: ServerRelease[];
  pools: { name: string; level: number }[];
}

export function upgradeReport({ level, coordinators, nodes, pools }: ClusterStatus): UpgradeReport {
  const ofNode = ({ name, address, release, level }: NodeStatus): ServerRelease => ({
    role: "node",
    name,
    address,
    release,
    level,
  });
  const servers = [
    ...coordinators.map((coordinator): ServerRelease => ({ role: "coordinator", name: "", ...coordinator })),
    ...nodes
      .filter(({ state }) => state !== "out")
      .map(ofNode)
      .sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true })),
  ];
  const canFinish = servers.every((server) => server.level > level);
  return { level, canFinish, servers, pools: pools.map(({ name, level }) => ({ name, level })) };
}

export function upgradeLines(report: UpgradeReport): string[] {
  const rows = report.servers.map((server) => [
    server.name || server.role,
    server.address,
    server.release || "no answer",
    server.level || "-",
  ]);
  const raised = [...groupBy(report.pools, ({ level }) => level)].filter(([level]) => level > 1);
  return [
    ...table([["SERVER", "ADDRESS", "RELEASE", "LEVEL"], ...rows], { right: [3] }),
    "",
    `The cluster has level ${report.level}. ${nextStep(report) || "There is no upgrade to finish."}`,
    ...raised.map(([level, pools]) => `Pools that need clients of level ${level}: ${pools.map(({ name }) => name).join(", ")}`),
  ];
}

/** For the end of a status. Servers are named only while they differ. */
export function releaseLines(status: ClusterStatus): string[] {
  if (!status.level) return [];
  const report = upgradeReport(status);
  const known = report.servers.filter(({ release }) => release !== "");
  const releases = [...groupBy(known, ({ release }) => printable(release))];
  const step = nextStep(report);
  if (releases.length === 1) return [`Release ${releases[0][0]}, level ${report.level}. ${step}`.trim()];
  const nameOf = ({ name, address }: ServerRelease): string => printable(name || `the coordinator at ${address}`);
  return [
    `Level ${report.level}. ${step}`.trim(),
    ...releases.map(([release, servers]) => `Release ${release}: ${servers.map(nameOf).join(", ")}`),
  ];
}

function nextStep({ level, canFinish, servers }: UpgradeReport): string {
  if (canFinish) return 'Every server is upgraded: "strewn upgrade --finish" raises the level, after which none can go back.';
  if (servers.every((server) => server.level <= level)) return "";
  return 'An upgrade is under way: once every server is upgraded and answers, run "strewn upgrade --finish".';
}

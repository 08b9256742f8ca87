// A cluster's status as lines for people. Users' text in them is printable already.

import type { ClusterStatus, Health, NodeStatus, PoolStatus, RebuildStatus } from "../../base/admin-types.js";
import { groupBy, sum } from "../../coding/lists.js";
import { describeZoneLoss } from "../../map/zone-loss.js";
import { printable } from "./output.js";
import { percent, timeLeft } from "./progress.js";
import { releaseLines } from "./release-view.js";
import { table } from "./table.js";
import { bar, styled } from "./terminal.js";
import { wrapped } from "./width.js";
import { formatDuration, formatSize, formatTime, plural } from "../units.js";

const LOST_SHOWN_MAX = 20;
const POOLS_NAMED_MAX = 8;
/** Columns that appear only if some node has something to show. */
const NODE_DETAILS: [heading: string, cell: (node: NodeStatus) => string][] = [
  ["DOWN SINCE", ({ downSinceMs }) => (downSinceMs ? formatTime(downSinceMs) : "")],
  ["MAINTENANCE UNTIL", ({ maintenanceUntilMs }) => (maintenanceUntilMs ? formatTime(maintenanceUntilMs) : "")],
  ["HOST", ({ host }) => host],
  ["FOLDER", ({ folder }) => folder],
];
const HEALTH: Record<Health, { colour: "green" | "yellow" | "red"; meaning: string }> = {
  healthy: { colour: "green", meaning: "every page is in place" },
  degraded: { colour: "yellow", meaning: "some pages are missing or out of reach" },
  rebuilding: { colour: "yellow", meaning: "missing pages are being rebuilt" },
  unavailable: { colour: "red", meaning: "some data cannot be read or written" },
};

/** What is most urgent comes first, since a watched status is cut to the screen. Sentences are wrapped at `width`. */
export function statusLines(status: ClusterStatus, width = Infinity): string[] {
  const prose = (lines: string[]): string[] => lines.flatMap((line) => wrapped(line, width));
  const sections = [
    prose([headline(status), ...status.warnings.map((warning) => `${styled("yellow", "warning:")} ${printable(warning)}`)]),
    prose(lostLines(status)),
    status.rebuild.active ? [rebuildLine(status.rebuild)] : [],
    [...poolLines(status.pools), ...prose(zoneLossLines(status))],
    nodeLines(status.nodes),
    status.rebuild.active ? shareLines(status.rebuild) : lastRebuildLines(status.rebuild),
    releaseLines(status),
  ];
  return sections.flatMap((lines, at) => (at > 0 && lines.length > 0 ? ["", ...lines] : lines));
}

function headline({ health, nodes, balanced }: ClusterStatus): string {
  const { colour, meaning } = HEALTH[health];
  const up = nodes.filter(({ state }) => state === "up").length;
  const moving = health === "healthy" && !balanced ? "; data is being moved" : "";
  return `${styled(colour, health)}: ${meaning}${moving}; ${up} of ${plural(nodes.length, "node")} up`;
}

function lostLines({ lost }: ClusterStatus): string[] {
  if (lost.length === 0) return [];
  return [
    styled("red", `${plural(lost.length, "key")} cannot be rebuilt. Bring a lost node back, or put or delete each:`),
    ...lost.slice(0, LOST_SHOWN_MAX).map(({ pool, key }) => printable(`  ${pool}/${key}`)),
    ...(lost.length > LOST_SHOWN_MAX ? [`  and ${lost.length - LOST_SHOWN_MAX} more, which --json lists`] : []),
  ];
}

function poolLines(pools: PoolStatus[]): string[] {
  if (pools.length === 0) return ['There are no pools; "strewn pool create NAME" makes one.'];
  const groupsOf = (pool: PoolStatus): string => {
    const counts = { unavailable: pool.unavailableGroups, rebuilding: pool.rebuildingGroups, degraded: pool.degradedGroups };
    const troubled = Object.entries(counts).flatMap(([health, count]) => (count > 0 ? [`${count} ${health}`] : []));
    return troubled.length > 0 ? `${pool.groups}: ${troubled.join(", ")}` : String(pool.groups);
  };
  const rows = pools.map((pool) => [
    pool.name,
    pool.code,
    pool.layout,
    pool.health,
    formatSize(pool.storedBytes) + (pool.quotaBytes ? ` of ${formatSize(pool.quotaBytes)}` : ""),
    groupsOf(pool),
  ]);
  return table([["POOL", "CODE", "LAYOUT", "HEALTH", "STORED", "GROUPS"], ...rows], { right: [4] });
}

function zoneLossLines({ pools, nodes }: ClusterStatus): string[] {
  const members = nodes.filter(({ state }) => state !== "out");
  return [...groupBy(pools, ({ zoneLoss }) => zoneLoss)].flatMap(([harm, alike]) => {
    const names = alike.slice(0, POOLS_NAMED_MAX).map(({ name }) => name);
    const more = alike.length > names.length ? ` and ${alike.length - names.length} more` : "";
    return harm ? printable(`${names.join(", ")}${more}: ${describeZoneLoss(members, harm)}`) : [];
  });
}

function nodeLines(nodes: NodeStatus[]): string[] {
  const stateOf = ({ state, draining, slots }: NodeStatus): string =>
    draining && state === "up" ? (slots > 0 ? "draining" : "drained") : state;
  const details = NODE_DETAILS.filter(([, cell]) => nodes.some(cell));
  const rows = byName(nodes, ({ name }) => name).map((node) => [
    node.name,
    node.condition ? `${stateOf(node)}, ${node.condition}` : stateOf(node),
    node.zone || "-",
    node.address,
    node.state === "up" ? formatSize(node.usedBytes) : "-",
    formatSize(node.capacityBytes),
    node.slots,
    ...details.map(([, cell]) => cell(node) || "-"),
  ]);
  const headings = ["NODE", "STATE", "ZONE", "ADDRESS", "USED", "CAPACITY", "SLOTS", ...details.map(([heading]) => heading)];
  return table([headings, ...rows], { right: [4, 5, 6] });
}

function byName<T>(items: T[], nameOf: (item: T) => string): T[] {
  return items.toSorted((a, b) => nameOf(a).localeCompare(nameOf(b), "en", { numeric: true }));
}

export function rebuildLine({ doneBytes, leftBytes, leftMs }: RebuildStatus): string {
  const share = doneBytes / (doneBytes + leftBytes);
  const left = leftMs > 0 ? `, ${timeLeft(leftMs)}` : "";
  return `Rebuild ${bar(share)} ${percent(share)} of ${formatSize(doneBytes + leftBytes)}${left}`;
}

/** Each node's part of a rebuild, by its own counters. */
export function shareLines({ shares }: RebuildStatus): string[] {
  const totalOf = (field: "readBytes" | "writtenBytes"): number => sum(shares.map((share) => share[field]));
  const cells = (share: RebuildStatus["shares"][number], field: "readBytes" | "writtenBytes"): string[] => [
    formatSize(share[field]),
    `${Math.round((100 * share[field]) / totalOf(field) || 0)}%`,
    bar(share[field] / Math.max(...shares.map((other) => other[field])), 14),
  ];
  const rows = byName(shares, ({ node }) => node).map((share) => [
    share.node,
    ...cells(share, "readBytes"),
    ...cells(share, "writtenBytes"),
  ]);
  return rows.length > 0 ? table([["SHARE OF", "READ", "", "", "WRITTEN"], ...rows], { right: [1, 2, 4, 5] }) : [];
}

function lastRebuildLines(rebuild: RebuildStatus): string[] {
  if (rebuild.doneBytes === 0) return [];
  return [
    `The last rebuild wrote ${formatSize(rebuild.doneBytes)} in ${formatDuration(rebuild.elapsedMs)}.`,
    ...shareLines(rebuild),
  ];
}

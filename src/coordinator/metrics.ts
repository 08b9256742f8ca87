// The cluster's metrics, which only the active coordinator gives.

import type { ClusterStatus, Health, NodeStatus, PoolStatus, RebuildStatus } from "../base/admin-types.js";
import type { MetricRegistry, Samples } from "../monitoring/metrics.js";

const HEALTHS: Health[] = ["healthy", "degraded", "rebuilding", "unavailable"];
const NODE_STATES: NodeStatus["state"][] = ["up", "down", "out"];

export function collectCluster(registry: MetricRegistry, status: ClusterStatus): void {
  const healths: Samples = HEALTHS.map((health) => [{ health }, Number(health === status.health)]);
  registry.gauge("strewn_cluster_health", "1 for the cluster's health, 0 for the others.", healths);
  registry.gauge("strewn_cluster_balanced", "0 while data moves for a new or draining node.", Number(status.balanced));
  registry.gauge("strewn_cluster_warnings", "How many warnings the status has.", status.warnings.length);
  registry.gauge("strewn_cluster_lost_keys", "Keys that cannot be decoded, up to 1,000.", status.lost.length);
  registry.gauge("strewn_cluster_epoch", "The epoch of the coordinator's map.", status.epoch);
  collectNodes(registry, status.nodes);
  collectPools(registry, status.pools);
  collectRebuild(registry, status.rebuild);
}

function collectNodes(registry: MetricRegistry, nodes: NodeStatus[]): void {
  const states: Samples = NODE_STATES.map((state) => [{ state }, nodes.filter((node) => node.state === state).length]);
  registry.gauge("strewn_cluster_nodes", "Nodes by state.", states);
  const members = nodes.filter(({ state, slots }) => state !== "out" || slots > 0);
  const each = (value: (node: NodeStatus) => number | boolean): Samples =>
    members.map((node) => [{ node: node.name, zone: node.zone }, Number(value(node))]);
  const gauges: [string, string, Samples][] = [
    ["up", "1 while the node is neither silent, failing nor unreachable.", each(({ state }) => state === "up")],
    ["draining", "1 while the node is being drained.", each(({ draining }) => draining)],
    ["slots", "The slots that the node holds or keeps pages for.", each(({ slots }) => slots)],
    ["capacity_bytes", "The most that the node may store.", each(({ capacityBytes }) => capacityBytes)],
    ["used_bytes", "What the node stores; 0 if it does not answer.", each(({ usedBytes }) => usedBytes)],
  ];
  for (const [name, help, samples] of gauges) registry.gauge(`strewn_cluster_node_${name}`, help, samples);
  const sick: Samples = members.map(({ name, zone, condition, cause }) => [
    { node: name, zone, condition, cause },
    Number(condition !== ""),
  ]);
  registry.gauge("strewn_cluster_node_sick", "1 while the node is slow, failing or unreachable.", sick);
}

export function groupsByHealth(pool: PoolStatus): Record<Health, number> {
  const { degradedGroups: degraded, rebuildingGroups: rebuilding, unavailableGroups: unavailable } = pool;
  return { healthy: pool.groups - degraded - rebuilding - unavailable, rebuilding, degraded, unavailable };
}

function collectPools(registry: MetricRegistry, pools: PoolStatus[]): void {
  const groups: Samples = pools.flatMap((pool) =>
    HEALTHS.map((health): [Record<string, string>, number] => [{ pool: pool.name, health }, groupsByHealth(pool)[health]]),
  );
  const each = (field: "blocks" | "storedBytes"): Samples => pools.map((pool) => [{ pool: pool.name }, pool[field]]);
  registry.gauge("strewn_pool_groups", "The pool's groups by health.", groups);
  registry.gauge("strewn_pool_blocks", "The pool's blocks.", each("blocks"));
  registry.gauge("strewn_pool_stored_bytes", "Users' bytes, before redundancy.", each("storedBytes"));
}

function collectRebuild(registry: MetricRegistry, { active, doneBytes, leftBytes, leftMs }: RebuildStatus): void {
  registry.gauge("strewn_rebuild_active", "1 while data is rebuilt or moved.", Number(active));
  registry.gauge("strewn_rebuild_done_bytes", "Written by the rebuild under way, or by the last one.", doneBytes);
  registry.gauge("strewn_rebuild_left_bytes", "Still to be written.", leftBytes);
  registry.gauge("strewn_rebuild_left_seconds", "An estimate; 0 when there is none.", leftMs / 1000);
}

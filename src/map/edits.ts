// Changes to a map. Each returns a new map that shares what it leaves alone; the caller raises the epoch by one.

import { groupBy } from "../coding/lists.js";
import { groupView } from "./groups.js";
import type { ClusterMap, GroupEntry, JoinMode, NodeEntry, PoolEntry } from "./types.js";

export interface Assignment {
  pool: PoolEntry;
  group: number;
  slot: number;
  node: number;
  joining: JoinMode;
  sources: number[];
}

export interface GroupEdit {
  pool: PoolEntry;
  group: number;
  edit(entry: GroupEntry): GroupEntry;
}

export function withNode(map: ClusterMap, node: NodeEntry): ClusterMap {
  return { ...map, nodes: node.number < map.nodes.length ? map.nodes.with(node.number, node) : [...map.nodes, node] };
}

export function withNodes(map: ClusterMap, nodes: readonly NodeEntry[]): ClusterMap {
  return nodes.reduce(withNode, map);
}

export function withPool(map: ClusterMap, pool: PoolEntry): ClusterMap {
  return { ...map, pools: map.pools.map((other) => (other.id === pool.id ? pool : other)) };
}

export function editGroups(map: ClusterMap, edits: readonly GroupEdit[]): ClusterMap {
  if (edits.length === 0) return map;
  const byPool = groupBy(edits, ({ pool }) => pool.id);
  const pools = map.pools.map((pool) => {
    const own = byPool.get(pool.id);
    if (!own) return pool;
    const entries = new Map(pool.exceptions.map((entry) => [entry.group, entry]));
    for (const { group, edit } of own)
      entries.set(group, edit(entries.get(group) ?? { group, epoch: 0, slots: [], formers: [] }));
    return { ...pool, exceptions: [...entries.values()].sort((a, b) => a.group - b.group) };
  });
  return { ...map, pools };
}

/** Starts a new tenure in each slot. The holder before becomes the slot's last former holder. */
export function assign(map: ClusterMap, assignments: readonly Assignment[]): ClusterMap {
  const epoch = map.epoch + 1;
  const edits = assignments.map(({ pool, group, slot, node, joining, sources }): GroupEdit => {
    const old = groupView(pool, group).slots[slot];
    const edit = (entry: GroupEntry): GroupEntry => ({
      ...entry,
      epoch,
      slots: [...entry.slots.filter((other) => other.slot !== slot), { slot, node, tenure: epoch, joining, sources }],
      formers: [
        ...entry.formers.filter((other) => other.slot !== slot || other.node !== old.node),
        { slot, node: old.node, tenure: old.tenure },
      ],
    });
    return { pool, group, edit };
  });
  return editGroups(map, edits);
}

// What status says of sick nodes.

import type { NodeCause } from "../base/admin-types.js";
import { quote } from "../base/text.js";
import { parseCode } from "../coding/code.js";
import { groupViews, isUp, type GroupView } from "../map/groups.js";
import { listedNodes } from "../map/node-names.js";
import { bearsOneMoreLoss, isSick } from "../map/sickness.js";
import type { ClusterMap, NodeEntry, PoolEntry } from "../map/types.js";

const REPLACE = "replace the disk";
const CAUSES: Record<Exclude<NodeCause, "">, [what: string, cure: string]> = {
  latency: ["its disk is far slower than the others'", "check the disk, or drain the node"],
  reads: ["its disk fails reads", REPLACE],
  writes: ["its disk fails writes or syncs", REPLACE],
  stall: ["its disk does not answer", REPLACE],
  damage: ["its disk is damaged again and again", REPLACE],
  "read-only": ["its file system is read-only", "check the disk, and mount it again"],
  folder: ["its folder is gone", "mount the disk, and restart the node"],
  network: ["its heartbeats arrive, but other nodes' calls to it do not", "check --advertise and the firewall"],
};

/** `evidenceOn` gives what only a coordinator knows. */
export function sickWarnings(map: ClusterMap, evidenceOn: (node: NodeEntry) => string = () => ""): string[] {
  const sick = listedNodes(map.nodes).filter(isSick);
  const lines = sick.map((node) => {
    const [what, cure] = (node.cause && CAUSES[node.cause]) || ["the cause is not known", "see its log"];
    const evidence = evidenceOn(node);
    return `node ${quote(node.name)} is ${node.condition}: ${what}${evidence && ` (${evidence})`}; ${cure}`;
  });
  const slow = sick.filter(({ condition }) => condition === "slow");
  return [...lines, ...(slow.length > 0 ? map.pools.flatMap((pool) => waitWarning(map, pool, slow)) : [])];
}

function waitWarning(map: ClusterMap, pool: PoolEntry, slow: NodeEntry[]): string[] {
  const code = parseCode(pool.code);
  const mustWait = (view: GroupView): boolean => {
    const others = view.slots.filter(({ node }) => isUp(map, node) && !isSick(map.nodes[node])).map(({ slot }) => slot);
    return others.length < pool.pageQuorum || !bearsOneMoreLoss(map, code, view, others);
  };
  const views = groupViews(pool);
  const awaited = slow.filter(({ number }) =>
    views.some((view) => view.slots.some(({ node }) => node === number) && mustWait(view)),
  );
  if (awaited.length === 0) return [];
  const names = awaited.map(({ name }) => quote(name)).join(", ");
  return [
    `writes to pool ${pool.name} wait for ${names}: the other holders' pages are too few to bear the loss of a node or zone`,
  ];
}

// How nodes leave the cluster: they are drained, and then forgotten. Pure.

import type { NodeStatus } from "../base/admin-types.js";
import { StrewnError } from "../base/errors.js";
import { plural } from "../base/format.js";
import { quote } from "../base/text.js";
import { withNodes } from "../map/edits.js";
import { nodesNamed } from "../map/node-names.js";
import { drainObstacle } from "../map/rebalance.js";
import { isSick } from "../map/sickness.js";
import type { ClusterMap, NodeEntry } from "../map/types.js";

/** All of the nodes are drained, or none. */
export function withDrain(map: ClusterMap, target: string, cancel: boolean): ClusterMap {
  const nodes = nodesNamed(map.nodes, target);
  const edit = (node: NodeEntry): NodeEntry => {
    if (cancel || node.state === "up") return { ...node, draining: !cancel };
    // A sick node still runs, and must not take its share again when it next looks well.
    // One that is only slow is down because it has fallen silent.
    const stillRuns = isSick(node) && node.condition !== "slow";
    return { ...node, state: "out", draining: node.draining || stillRuns };
  };
  const next = withNodes(map, nodes.map(edit));
  for (const { number, name, state } of cancel ? [] : nodes) {
    const obstacle = state === "up" && drainObstacle(next, number);
    const who = nodes.length > 1 ? quote(target) : `node ${quote(name)}`;
    if (obstacle) throw new StrewnError("REFUSED", `${who} cannot be drained: ${obstacle}`);
  }
  return next;
}

/** A node that is off the list looks safe to erase, so `statuses` must show that none of its pages is needed. */
export function withForgotten(map: ClusterMap, target: string, statuses: NodeStatus[]): ClusterMap {
  const forget = (node: NodeEntry): NodeEntry => {
    const { name, id, state } = node;
    const refusal = (why: string): StrewnError => new StrewnError("REFUSED", `node ${quote(name)} cannot be forgotten: ${why}`);
    const seen = statuses.find((status) => status.id === id);
    if (state !== "out" || seen?.state !== "out") throw refusal(`it is not out; "strewn drain" it, and stop it`);
    if (seen.slots > 0) throw refusal(`the data of ${plural(seen.slots, "slot")} is not rebuilt yet; wait, or add a node`);
    return { ...node, forgotten: true };
  };
  return withNodes(map, nodesNamed(map.nodes, target).map(forget));
}

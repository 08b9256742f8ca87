// What a group can do without its sick holders.

import { parseCode, type Code } from "../coding/code.js";
import { range } from "../coding/lists.js";
import { groupViews, isUp, voterQuorum, type GroupView } from "./groups.js";
import type { ClusterMap, NodeEntry } from "./types.js";

export function isSick({ condition }: NodeEntry): boolean {
  return Boolean(condition);
}

/** Whether the pages of these slots still decode after one more loss: of a whole zone, where all the group's pages bear that. */
export function bearsOneMoreLoss({ nodes }: ClusterMap, code: Code, { slots }: GroupView, stored: readonly number[]): boolean {
  const zones = slots.map(({ node }) => nodes[node].zone || node);
  return stored.every((lost) => {
    const isElsewhere = (slot: number): boolean => zones[slot] !== zones[lost];
    const bearsZone = code.canDecode(range(code.width).filter(isElsewhere));
    return code.canDecode(stored.filter((slot) => (bearsZone ? isElsewhere(slot) : slot !== lost)));
  });
}

/** Whether the holders that are up could rebuild all that this node holds. A single copy is left out, since it never can be. */
export function canBeRebuilt(map: ClusterMap, node: number): boolean {
  return map.pools.every((pool) => {
    const code = parseCode(pool.code);
    return groupViews(pool).every(({ slots }) => {
      if (code.width === 1 || slots.every((holder) => holder.node !== node)) return true;
      const left = slots.filter((holder) => holder.node !== node && isUp(map, holder.node) && !holder.joining);
      return left.length >= voterQuorum(code.width) && code.canDecode(left.map(({ slot }) => slot));
    });
  });
}

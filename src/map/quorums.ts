import type { Code } from "../coding/code.js";
import { range } from "../coding/lists.js";
import { groupViews, replyQuorum } from "./groups.js";
import type { ClusterMap, NodeEntry, PoolEntry } from "./types.js";

/** How many holders a group can lose and still have both its pages and its quorum. */
export function lossesBorne(code: Code): number {
  return Math.min(code.tolerance, code.width - replyQuorum(code.width));
}

/** Whether a group that loses these slots still has both its pages and its quorum. */
export function bearsLossOf(code: Code, lost: readonly number[]): boolean {
  const left = range(code.width).filter((slot) => !lost.includes(slot));
  return left.length >= replyQuorum(code.width) && code.canDecode(left);
}

export function leastPageQuorum(code: Code): number {
  return Math.max(replyQuorum(code.width), code.dataPages);
}

export function defaultPageQuorum(code: Code): number {
  return Math.max(replyQuorum(code.width), code.dataPages + Math.min(1, code.width - code.dataPages - 1));
}

/** Whether a write that has stored the pages of these slots may go on: D that decode, and still do after any one loss unless D = k. */
export function isPageQuorum(code: Code, pageQuorum: number, stored: readonly number[]): boolean {
  if (stored.length === code.width) return true;
  if (stored.length < pageQuorum) return false;
  if (pageQuorum === code.dataPages) return code.canDecode(stored);
  return stored.every((lost) => code.canDecode(stored.filter((slot) => slot !== lost)));
}

/** Present or former holders of one group that all fit the description and are enough for a quorum, if there are such. */
export function quorumAmong({ nodes }: ClusterMap, pool: PoolEntry, fits: (node: NodeEntry) => boolean): NodeEntry[] | undefined {
  for (const { slots, formers } of groupViews(pool)) {
    const holders = [...slots, ...formers].filter(({ node }) => fits(nodes[node]));
    if (new Set(holders.map(({ slot }) => slot)).size >= replyQuorum(slots.length))
      return [...new Set(holders.map(({ node }) => nodes[node]))];
  }
  return undefined;
}

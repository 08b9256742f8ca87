import type { ClusterMap, NodeEntry } from "./types.js";
import { byZone } from "./zones.js";

/** The nodes that are not out. */
export function membersOf({ nodes }: ClusterMap): NodeEntry[] {
  return nodes.filter(({ state }) => state !== "out");
}

/** Whether those that count are more than half. With no members, nobody is needed. */
export function isMajority(members: readonly NodeEntry[], counts: (node: NodeEntry) => boolean): boolean {
  return members.length === 0 || members.filter(counts).length * 2 > members.length;
}

/** A majority that lies in two zones where there are two, so that the loss of one zone leaves some of it. */
export function isSpreadMajority(members: readonly NodeEntry[], counts: (node: NodeEntry) => boolean): boolean {
  return isMajority(members, counts) && byZone(members.filter(counts)).length >= Math.min(2, byZone(members).length);
}

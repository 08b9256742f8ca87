// The code of a pool whose creator names none.

import { parseCode, type Code } from "../coding/code.js";
import { range } from "../coding/lists.js";
import { defaultPageQuorum } from "./quorums.js";
import { isStaying, weightsOf } from "./shares.js";
import type { ClusterMap, NodeEntry } from "./types.js";
import { byZone, ZoneRule } from "./zones.js";

/** Each write costs a request for each page, and a rebuild reads k pages for one. Wider codes save too little space for that. */
const WIDTH_MAX = 8;
/** Disks of one model differ a little, which is no reason for a wider code. */
const GAIN_MIN = 1.02;
/** Narrowest first. With two check pages or more, a write's default page quorum has redundancy. */
const CANDIDATES = range(WIDTH_MAX + 1).flatMap((width) =>
  range(Math.max(0, width - 2)).map((index) => (index === 0 ? `x${width}` : `${index + 1}+${width - index - 1}`)),
);

export function defaultCode({ nodes, foundedByServe }: ClusterMap): { code: string; spreadForWrites?: boolean } {
  const members = nodes.filter(isStaying);
  const replicas = `x${Math.max(1, Math.min(3, members.length))}`;
  // Two zones cannot keep a quorum without either. Replicas keep the data, and bear a zone's loss once there is a third.
  if (foundedByServe && byZone(members).length > 1) return { code: codeBearingZone(nodes) ?? replicas, spreadForWrites: true };
  return { code: members.length >= 6 ? "4+2" : members.length === 5 ? "3+2" : replicas };
}

/** Of the codes that take writes, with redundancy, while any one zone is down, the one that stores most on these nodes. */
export function codeBearingZone(nodes: readonly NodeEntry[]): string | undefined {
  let best: { name?: string; space: number } = { space: 0 };
  for (const name of CANDIDATES) {
    const space = usableSpace(nodes, parseCode(name));
    if (space > best.space * GAIN_MIN) best = { name, space };
  }
  return best.name;
}

/** What the pool holds when its first node is full, in mean nodes. 0 if some zone would hold more slots than a write can spare. */
function usableSpace(nodes: readonly NodeEntry[], code: Code): number {
  const members = nodes.filter(isStaying);
  if (members.length < code.width) return 0;
  const spare = code.width - defaultPageQuorum(code);
  const { limit, shares } = new ZoneRule(nodes, members, code, spare);
  if (limit > spare) return 0;
  const weights = weightsOf(nodes);
  return code.dataPages * Math.min(...members.map(({ number }) => weights[number] / shares[number]));
}

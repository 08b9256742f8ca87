import type { Code } from "../coding/code.js";
import type { NodeEntry } from "./types.js";
import { byZone } from "./zones.js";

export function bestLayout(nodes: readonly NodeEntry[], code: Code): { layout: string; reason: string } {
  return { layout: "shifted", reason: `it spreads ${code.name} and its rebuilds evenly over all ${nodes.length} nodes` };
}

/** Gives each node its position. Zones take turns, because layouts put neighbouring positions in one group. */
export function arrange(_layout: string, nodes: readonly NodeEntry[], _code: Code): { members: number[]; strings: number } {
  const turns = byZone(nodes).flatMap((zone) => zone.map((node, index) => ({ node, turn: (index + 0.5) / zone.length })));
  return { members: turns.sort((a, b) => a.turn - b.turn).map(({ node }) => node.number), strings: 0 };
}

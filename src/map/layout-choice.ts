import type { Code } from "../coding/code.js";
import { isZoned, tryLayout } from "../layout/index.js";
import { PERIOD_PREFERRED_MAX } from "../layout/layout.js";
import { onePeriod, pairCounts, pairRange } from "../layout/measure.js";
import type { NodeEntry } from "./types.js";
import { byZone } from "./zones.js";

/** The layout under which the busiest survivor of a failure has least to do, and why. */
export function bestLayout(nodes: readonly NodeEntry[], code: Code): { layout: string; reason: string } {
  const zones = byZone(nodes);
  const shortLayout = (name: string) => {
    const { members, strings } = arrange(name, nodes);
    const layout = members.length === nodes.length && tryLayout(name, { nodes: nodes.length, width: code.width, strings });
    return layout && layout.period <= PERIOD_PREFERRED_MAX ? layout : undefined;
  };
  if (zones.length < nodes.length) {
    return shortLayout("acats")
      ? { layout: "acats", reason: `it puts each page of a group in a different one of the ${zones.length} equal zones` }
      : { layout: "shifted", reason: `it is even on any cluster, and is fitted to the ${zones.length} zones` };
  }
  const exact = ["shifted", "bibd", "pddl"].find((name) => {
    const layout = shortLayout(name);
    const pairs = layout && pairRange(pairCounts(onePeriod(layout), nodes.length));
    return pairs && pairs.min === pairs.max;
  });
  if (exact) return { layout: exact, reason: "any two nodes share equally many groups, so all survivors share a rebuild evenly" };
  return { layout: "shifted", reason: `it is nearly even, and no exact layout is short enough for ${nodes.length} nodes` };
}

/** Gives the nodes their positions in a layout. */
export function arrange(layout: string, nodes: readonly NodeEntry[]): { members: number[]; strings: number } {
  const zones = byZone(nodes).map((zone) => zone.map((node) => node.number));
  if (isZoned(layout)) {
    // Strings are equally long. What a larger zone has beyond that gets its share through exceptions.
    const length = Math.min(...zones.map((zone) => zone.length));
    return { members: zones.flatMap((zone) => zone.slice(0, length)), strings: zones.length };
  }
  // Zones take turns, because layouts tend to put neighbouring positions in one group.
  const turns = zones.flatMap((zone) => zone.map((node, index) => ({ node, turn: (index + 0.5) / zone.length })));
  return { members: turns.sort((a, b) => a.turn - b.turn).map(({ node }) => node), strings: 0 };
}

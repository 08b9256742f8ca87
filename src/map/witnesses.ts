import { membersOf } from "./majority.js";
import type { ClusterMap, NodeEntry } from "./types.js";

const WITNESSES_MAX = 6;

/** The members that follow a node in the map, those of other zones first: its own zone may share its fate. */
export function witnessesOf(map: ClusterMap, id: string): NodeEntry[] {
  const self = map.nodes.find((node) => node.id === id);
  if (!self) return [];
  const { length } = map.nodes;
  const rank = ({ number, zone }: NodeEntry): number =>
    ((number - self.number + length) % length) + (zone && zone === self.zone ? length : 0);
  const others = membersOf(map).filter((node) => node !== self);
  return others.sort((a, b) => rank(a) - rank(b)).slice(0, WITNESSES_MAX);
}

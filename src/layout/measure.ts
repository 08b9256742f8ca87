import { tabulate } from "../coding/lists.js";
import type { Layout } from "./layout.js";

export type Groups = readonly (readonly number[])[];

export function onePeriod(layout: Layout): number[][] {
  return tabulate(layout.period, (group) => layout.holders(group));
}

/** The slots on each node. */
export function loads(groups: Groups, nodes: number): number[] {
  const counts = new Array<number>(nodes).fill(0);
  for (const group of groups) for (const node of group) counts[node]++;
  return counts;
}

/** How many groups each two nodes share; 0 on the diagonal. */
export function pairCounts(groups: Groups, nodes: number): number[][] {
  const counts = tabulate(nodes, () => new Array<number>(nodes).fill(0));
  for (const group of groups) for (const a of group) for (const b of group) if (a !== b) counts[a][b]++;
  return counts;
}

/** The least and the greatest count among pairs of different nodes. */
export function pairRange(counts: Groups): { min: number; max: number } {
  if (counts.length < 2) return { min: 0, max: 0 };
  const rows = counts.map((row, node) => row.toSpliced(node, 1));
  return { min: Math.min(...rows.map((row) => Math.min(...row))), max: Math.max(...rows.map((row) => Math.max(...row))) };
}

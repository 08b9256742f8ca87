import { sum } from "../coding/lists.js";
import type { NodeEntry } from "./types.js";

const BISECTIONS = 50;

/** Whether the node is to hold data in the long run. It may be down at the moment. */
export function isStaying(node: NodeEntry): boolean {
  return node.state !== "out" && !node.draining;
}

export function canReceive(node: NodeEntry): boolean {
  return node.state === "up" && !node.draining;
}

/** Capacities over their mean, by node number. A node that has reported none counts as average. */
export function weightsOf(nodes: readonly NodeEntry[]): number[] {
  const known = nodes.filter((node) => isStaying(node) && node.capacityBytes > 0);
  const mean = sum(known.map((node) => node.capacityBytes)) / known.length;
  return nodes.map((node) => node.capacityBytes / mean || 1);
}

/**
 * How much of one group's `width` slots each node should hold on average: in proportion to its weight, but at most
 * one for a node and `zoneLimit` for a zone. Weights and shares are listed zone by zone.
 */
export function fairShares(zones: readonly number[][], width: number, zoneLimit: number): number[][] {
  const sharesAt = (weights: number[], level: number) => weights.map((weight) => Math.min(1, weight * level));
  const zoneShareAt = (weights: number[], level: number) => Math.min(zoneLimit, sum(sharesAt(weights, level)));
  const level = levelWhere(width, (level) => sum(zones.map((weights) => zoneShareAt(weights, level))));
  return zones.map((weights) => {
    if (sum(sharesAt(weights, level)) <= zoneLimit) return sharesAt(weights, level);
    return sharesAt(
      weights,
      levelWhere(zoneLimit, (level) => sum(sharesAt(weights, level))),
    );
  });
}

/** The level at which a rising amount reaches the goal, by bisecting its logarithm. */
function levelWhere(goal: number, amountAt: (level: number) => number): number {
  let [low, high] = [-64, 64];
  for (let step = 0; step < BISECTIONS; step++) {
    const middle = (low + high) / 2;
    if (amountAt(2 ** middle) < goal) low = middle;
    else high = middle;
  }
  return 2 ** high;
}

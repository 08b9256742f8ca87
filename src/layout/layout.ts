/** What a layout is asked to fill. */
export interface Shape {
  nodes: number;
  width: number;
  /** How many equal runs of positions are failure domains; 0 if there are none. */
  strings: number;
}

/** A formula from a group's number to positions, 0 to nodes - 1. Stored data depends on it, so it never changes. */
export interface Layout {
  /** Group g + period lies where group g does. Load is even over a whole period only. */
  period: number;
  /** One position for each slot, all different, in a new array. */
  holders(group: number): number[];
  /** The position that takes over a lost slot of this group. */
  spare?(group: number): number;
}

/** One way of making layouts. */
export interface Scheme {
  /** What it asks of a shape; completes the sentence "it needs …". */
  needs: string;
  /** Whether it treats `strings` as failure domains. */
  zoned?: boolean;
  /** Undefined if the scheme cannot serve the shape, which has 1 ≤ width ≤ nodes. Quick even if the period is vast. */
  build(shape: Shape): Layout | undefined;
}

/** Every group costs its holders a little memory and background work, so longer periods are avoided. */
export const PERIOD_PREFERRED_MAX = 4096;
export const PERIOD_MAX = 25_000;

/** With this many slots on each node, taking over one more changes its load by 2.5%. */
export const SLOTS_PER_NODE_MIN = 40;

const GROUPS_MIN = 500;

/** The fewest groups, in whole periods, that let load and rebuilds be spread finely. */
export function groupCount(period: number, { nodes, width }: Shape): number {
  return period * Math.ceil(Math.max(GROUPS_MIN, (SLOTS_PER_NODE_MIN * nodes) / width) / period);
}

import { range } from "../coding/lists.js";
import { groupViews } from "./groups.js";
import { Mover } from "./mover.js";
import { Placement } from "./placement.js";
import { SHARE_TOLERANCE } from "./rebalance.js";
import type { GroupEntry, NodeEntry, PoolEntry } from "./types.js";
import { VACANT } from "./zones.js";

const ROUNDS_MAX = 64;

/** The exceptions that fit a new pool's layout to uneven zones and capacities. */
export function foundingExceptions(nodes: readonly NodeEntry[], pool: PoolEntry, founders: readonly NodeEntry[]): GroupEntry[] {
  const placement = new Placement(nodes, pool, founders);
  for (let round = 0; round < ROUNDS_MAX; round++) {
    if (placement.code.gridSide > 0) for (const group of range(pool.groups)) restring(placement, group);
    const mover = new Mover(placement, []);
    mover.mendZones();
    // Well inside the tolerance, so that the unevenness a rebuild leaves does not set data moving.
    mover.evenShares(() => SHARE_TOLERANCE / 2);
    if (mover.moves.length === 0) break;
  }
  return groupViews(pool).flatMap(({ group, slots }) => {
    const changed = slots
      .map(({ slot }) => ({ slot, node: placement.holders[group][slot], tenure: 0, joining: "" as const, sources: [] }))
      .filter(({ slot, node }) => node !== slots[slot].node);
    return changed.length === 0 ? [] : [{ group, epoch: 0, slots: changed, formers: [] }];
  });
}

/** In a grid it matters which slots share a zone, so the same holders may do better in other slots. */
function restring(placement: Placement, group: number): void {
  const holders = placement.holders[group];
  let strain = placement.zones.strain(holders);
  for (let a = 0; a < holders.length && strain > 0; a++) {
    for (let b = a + 1; b < holders.length && strain > 0; b++) {
      const swapped = holders.with(a, holders[b]).with(b, holders[a]);
      const swappedStrain = placement.zones.strain(swapped);
      if (swappedStrain >= strain) continue;
      placement.assign(group, a, VACANT);
      placement.assign(group, b, swapped[b]);
      placement.assign(group, a, swapped[a]);
      [strain, a, b] = [swappedStrain, 0, 0];
    }
  }
}

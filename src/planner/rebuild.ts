import { sum } from "../coding/lists.js";
import { groupView, groupViews } from "../map/groups.js";
import { chooseReplacements, type Replacement, type Vacancy } from "../map/replacement.js";
import type { ClusterMap, PoolEntry } from "../map/types.js";

/** By node number, in units of what one slot stores. */
export interface RebuildForecast {
  lostSlots: number;
  reads: number[];
  writes: number[];
}

/** What each survivor does when this node is lost and every group holds the same amount. */
export function forecastRebuild(before: ClusterMap, pool: PoolEntry, failed: number): RebuildForecast {
  const map = { ...before, nodes: before.nodes.with(failed, { ...before.nodes[failed], state: "out" }) };
  const vacancies = groupViews(pool).flatMap(({ group, slots }) =>
    slots.filter(({ node }) => node === failed).map(({ slot }) => ({ pool, group, slot, pageBytes: 1 })),
  );
  let replacements = chooseReplacements(map, vacancies);
  if (replacements.length < vacancies.length) replacements = ontoNewNode(map, vacancies, failed);
  const [reads, writes] = [map.nodes.map(() => 0), map.nodes.map(() => 0)];
  for (const { group, node, sources } of replacements) {
    writes[node]++;
    for (const slot of sources) reads[groupView(pool, group).slots[slot].node]++;
  }
  return { lostSlots: vacancies.length, reads, writes };
}

/** With no room among the survivors, a new machine takes the lost node's place. */
function ontoNewNode(map: ClusterMap, vacancies: Vacancy[], failed: number): Replacement[] {
  const nodes = [...map.nodes, { ...map.nodes[failed], number: map.nodes.length, state: "up" as const }];
  return chooseReplacements({ ...map, nodes }, vacancies).map((replacement) => ({ ...replacement, node: failed }));
}

/** A node's reads and writes share one rate. */
export function busiestWork({ reads, writes }: RebuildForecast): number {
  return Math.max(...reads.map((read, node) => read + writes[node]));
}

export function busiestShare(amounts: readonly number[]): number {
  return Math.max(...amounts) / Math.max(1, sum(amounts));
}

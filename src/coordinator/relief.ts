// A group whose rebuild rests for want of room keeps its former holders, so a move from any other slot would free nothing.

import type { Assignment } from "../map/edits.js";
import { isStaying } from "../map/shares.js";
import type { ClusterMap, PoolEntry } from "../map/types.js";
import { zoneRuleFor, type ZoneRule } from "../map/zones.js";
import type { GroupCondition, Survey } from "../protocol/proposer/survey.js";

const zoneRules = new WeakMap<ClusterMap, Map<number, ZoneRule>>();

/** Such a node is given no further slot: writes to that group would fail too. */
export function awaitsRoom({ reports }: Survey, node: number): boolean {
  return Boolean(reports.get(node)?.awaitedRoomBytes);
}

/** Has the move's receiver take the resting slot instead, if there is one, it has room, and the zones allow. */
export function reliefOf(survey: Survey, { view, holders }: GroupCondition, move: Assignment): Assignment | undefined {
  const { map, reports } = survey;
  const resting = view.slots.filter(({ slot, node }) => awaitsRoom(survey, node) && holders[slot]?.stuck);
  if (resting.length === 0 || reports.get(move.node)?.full !== false) return undefined;
  const zones = zoneRuleOf(map, move.pool);
  const nodes = view.slots.map(({ node }) => node);
  const from = resting.find(
    ({ slot, node }) => zones.strainAdded(nodes, slot, move.node) <= zones.strainAdded(nodes, slot, node),
  );
  return from && { ...move, slot: from.slot };
}

function zoneRuleOf(map: ClusterMap, pool: PoolEntry): ZoneRule {
  const byPool = zoneRules.get(map) ?? new Map<number, ZoneRule>();
  const rule = byPool.get(pool.id) ?? zoneRuleFor(map.nodes, map.nodes.filter(isStaying), pool);
  zoneRules.set(map, byPool.set(pool.id, rule));
  return rule;
}

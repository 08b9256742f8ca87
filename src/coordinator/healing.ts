// Decides, from a map and a survey of it, which holders to change. Pure.

import type { SalvageReport } from "../base/admin-types.js";
import { parseCode } from "../coding/code.js";
import { assign, editGroups, type Assignment, type GroupEdit } from "../map/edits.js";
import { groupView, groupViews, isUp, replyQuorum, voterQuorum, type GroupView } from "../map/groups.js";
import { planMoves } from "../map/rebalance.js";
import { chooseReplacements, type Vacancy } from "../map/replacement.js";
import type { ClusterMap, GroupEntry, NodeEntry, PoolEntry } from "../map/types.js";
import type { GroupCondition, Survey } from "../protocol/proposer/survey.js";
import { awaitsRoom, reliefOf } from "./relief.js";

/** A group has one voter fewer while a hand-over copies its headers, so few are started at a time. */
const HANDOVERS_PER_POOL_MAX = 128;

/** The slots to give to others: those of nodes that are out, and enough of those that are down for writes to go on. */
export function vacantSlots(map: ClusterMap, pool: PoolEntry, { slots }: GroupView): number[] {
  const up = slots.filter(({ node }) => isUp(map, node));
  // Without R voters no one could join, and the absent holders' votes are the group's only hope.
  if (up.length === slots.length || up.filter(({ joining }) => !joining).length < voterQuorum(slots.length)) return [];
  const heldBy = (fits: (node: NodeEntry) => boolean): number[] =>
    slots.filter(({ node }) => fits(map.nodes[node])).map(({ slot }) => slot);
  const out = heldBy(({ state }) => state === "out");
  const down = [
    ...heldBy((node) => node.state === "down" && !node.maintenanceUntilMs),
    // Nodes under maintenance are last, and so are needed only if writes ask more than they did when that began.
    ...heldBy((node) => node.state === "down" && Boolean(node.maintenanceUntilMs) && !node.maintenanceForced),
  ];
  return [...out, ...down.slice(0, Math.max(0, pool.pageQuorum - up.length - out.length))];
}

export function hasFillableVacancy(map: ClusterMap): boolean {
  const usable = map.nodes.filter(({ state, draining }) => state === "up" && !draining);
  if (map.nodes.every(({ state }) => state === "up")) return false;
  const isFillable = (pool: PoolEntry, view: GroupView): boolean =>
    vacantSlots(map, pool, view).length > 0 && usable.some(({ number }) => view.slots.every(({ node }) => node !== number));
  return map.pools.some((pool) => groupViews(pool).some((view) => isFillable(pool, view)));
}

export function isChanging(map: ClusterMap): boolean {
  return map.pools.some(({ exceptions }) => exceptions.some(({ formers }) => formers.length > 0));
}

/** Moves wait until no node is down, since that one may return or leave. */
export function wantedMoves(map: ClusterMap): Assignment[] {
  if (map.nodes.some(({ state }) => state === "down")) return [];
  // A hand-over suspends one vote, which a single copy cannot spare.
  const movable = map.pools.filter(({ code }) => parseCode(code).width > 1);
  return movable.flatMap((pool) =>
    planMoves(map, pool).map((move): Assignment => ({ ...move, pool, joining: "handover", sources: [] })),
  );
}

/** Notes which joiners now vote, and lets the former holders of healthy groups go. */
export function withProgress({ map, groups }: Survey): ClusterMap {
  const edits = groups.flatMap(({ pool, view, holders, health }): GroupEdit[] => {
    const hasJoined = view.slots.some(({ slot, joining }) => joining && holders[slot]?.voter);
    const isDone = health === "healthy" && view.formers.length > 0;
    const edit = (entry: GroupEntry): GroupEntry => ({
      ...entry,
      slots: entry.slots.map((holder) => ({
        ...holder,
        joining: holders[holder.slot]?.voter ? "" : holder.joining,
        sources: isDone ? [] : holder.sources,
      })),
      formers: isDone ? [] : entry.formers,
    });
    return hasJoined || isDone ? [{ pool, group: view.group, edit }] : [];
  });
  return editGroups(map, edits);
}

function vacanciesIn(map: ClusterMap, { pool: surveyed, view, bytes }: GroupCondition, slotsOf: typeof vacantSlots): Vacancy[] {
  const pool = map.pools.find(({ id }) => id === surveyed.id) as PoolEntry;
  const pageBytes = parseCode(pool.code).pageBytes(bytes);
  return slotsOf(map, pool, groupView(pool, view.group)).map((slot) => ({ pool, group: view.group, slot, pageBytes }));
}

/** A node that is down by the map may have answered, but it is the one whose vote would go. */
function stayingVoters(map: ClusterMap, { view, holders }: GroupCondition): number {
  return view.slots.filter(({ slot, node }) => holders[slot]?.voter && isUp(map, node)).length;
}

/** `map` may be the survey's with its progress noted. */
export function withReplacements(map: ClusterMap, { groups }: Survey): ClusterMap {
  const joinable = groups.filter((group) => stayingVoters(map, group) >= voterQuorum(group.holders.length));
  const vacancies = joinable.flatMap((group) => vacanciesIn(map, group, vacantSlots));
  return assign(
    map,
    chooseReplacements(map, vacancies).map((replacement) => ({ ...replacement, joining: "rebuild" })),
  );
}

/** `moves` were planned on the survey's map. */
export function withMoves(survey: Survey, moves: Assignment[]): ClusterMap {
  const { map, groups } = survey;
  const isSteady = ({ holders }: GroupCondition): boolean =>
    holders.every((holder) => holder?.voter && holder.lacking === holder.stuck);
  const steady = new Map(groups.filter(isSteady).map((group) => [group.view, group]));
  const batches = map.pools.flatMap((pool) => {
    const room = HANDOVERS_PER_POOL_MAX - groups.filter((group) => group.pool === pool && group.health === "rebuilding").length;
    const startable = (move: Assignment): Assignment | [] => {
      const group = move.pool === pool && steady.get(groupView(pool, move.group));
      if (!group || awaitsRoom(survey, move.node)) return [];
      return group.view.formers.length === 0 ? move : (reliefOf(survey, group, move) ?? []);
    };
    return moves.flatMap(startable).slice(0, Math.max(0, room));
  });
  return assign(map, batches);
}

/** Has the holders of each stopped group, old and new, copy whatever headers survive and then vote. */
export function withSalvage({ map, groups }: Survey): { map: ClusterMap; report: SalvageReport } {
  const absent: typeof vacantSlots = (_map, _pool, { slots }) =>
    slots.filter(({ node }) => !isUp(map, node)).map(({ slot }) => slot);
  const liveVoters = ({ view, holders }: GroupCondition): number =>
    view.slots.filter(({ slot, node }) => holders[slot]?.voter ?? isUp(map, node)).length;
  const stopped = groups.filter((group) => liveVoters(group) < voterQuorum(group.holders.length));
  const replacements = chooseReplacements(
    map,
    stopped.flatMap((group) => vacanciesIn(map, group, absent)),
  );
  const assignments: Assignment[] = [];
  const pools = new Map<PoolEntry, SalvageReport["pools"][number]>();
  for (const { pool, view, holders } of stopped) {
    const line = pools.get(pool) ?? { pool: pool.name, restartedGroups: [], stoppedGroups: [], warning: SALVAGE_WARNING };
    pools.set(pool, line);
    const newcomers = replacements.filter((one) => one.pool.id === pool.id && one.group === view.group);
    const live = view.slots.filter(({ node }) => isUp(map, node));
    const canRestart = live.length + newcomers.length >= replyQuorum(view.slots.length);
    line[canRestart ? "restartedGroups" : "stoppedGroups"].push(view.group);
    const joiners = live
      .filter(({ slot }) => holders[slot]?.voter === false)
      .map(({ slot, node }) => ({ pool, group: view.group, slot, node }));
    if (canRestart)
      assignments.push(...[...newcomers, ...joiners].map((one): Assignment => ({ ...one, joining: "salvage", sources: [] })));
  }
  return { map: assign(map, assignments), report: { pools: [...pools.values()] } };
}

const SALVAGE_WARNING =
  "In the restarted groups, writes that only the lost holders had are gone: such a key may be missing, have an older value, " +
  'or be back after a delete. "strewn status" will list the keys that have too few pages left.';

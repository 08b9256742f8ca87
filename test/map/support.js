import { tabulate } from "../../dist/coding/lists.js";
import { groupViews } from "../../dist/map/groups.js";
import { planPool } from "../../dist/map/pool-plan.js";
import { planMoves } from "../../dist/map/rebalance.js";
import { chooseReplacements } from "../../dist/map/replacement.js";

export const TB = 1e12;

export function nodeEntry(number, fields) {
  const names = { id: `id-${number}`, name: `node-${number}`, address: `127.0.0.1:${7401 + number}` };
  return { number, ...names, zone: "", capacityBytes: TB, state: "up", draining: false, damageId: "", ...fields };
}

/** A map with one new pool. `fieldsOf` gives what is special about each node. */
export function mapWithPool(nodes, code, { layout, pageQuorum, fieldsOf = () => ({}) } = {}) {
  const map = { nodes: tabulate(nodes, (number) => nodeEntry(number, fieldsOf(number))), pools: [] };
  const { pool, notes } = planPool(map, { id: 1, name: "p", code, layout, pageQuorum, createdAtMs: 0 });
  return { ...map, pools: [pool], notes };
}

export function inZones(count) {
  return { fieldsOf: (number) => ({ zone: `zone-${number % count}` }) };
}

export function withNode(map, number, fields) {
  return { ...map, nodes: map.nodes.toSpliced(number, 1, { ...(map.nodes[number] ?? nodeEntry(number)), ...fields }) };
}

export function holdersOf(map) {
  return groupViews(map.pools[0]).map((view) => view.slots.map((slot) => slot.node));
}

/** The map once these changes of holder have joined, or while they are `joining`. */
export function applied(map, changes, joining = "") {
  const entries = new Map(map.pools[0].exceptions.map((entry) => [entry.group, entry]));
  for (const { group, slot, node } of changes) {
    const others = entries.get(group)?.slots.filter((entry) => entry.slot !== slot) ?? [];
    entries.set(group, { group, epoch: 1, slots: [...others, { slot, node, tenure: 1, joining, sources: [] }], formers: [] });
  }
  return { ...map, pools: [{ ...map.pools[0], exceptions: [...entries.values()].sort((a, b) => a.group - b.group) }] };
}

/** Takes nodes out and chooses their replacements. */
export function fail(before, failed, bytesOf = () => 0) {
  const map = failed.reduce((map, number) => withNode(map, number, { state: "out" }), before);
  const [pool] = map.pools;
  const vacancies = holdersOf(map).flatMap((holders, group) =>
    holders.flatMap((node, slot) => (failed.includes(node) ? [{ pool, group, slot, pageBytes: bytesOf(group) }] : [])),
  );
  const replacements = chooseReplacements(map, vacancies);
  return { map: applied(map, replacements), vacancies, replacements };
}

/** Applies up to `batch` planned moves at a time until there are none. */
export function rebalanced(start, batch = Infinity) {
  const moves = [];
  for (let map = start, round = 0; round < 200; round++) {
    const planned = planMoves(map, map.pools[0]).slice(0, batch);
    if (planned.length === 0) return { map, moves };
    const holders = holdersOf(map);
    moves.push(...planned.map((move) => ({ ...move, from: holders[move.group][move.slot] })));
    map = applied(map, planned);
  }
  throw new Error("rebalancing does not converge");
}

export function mostInOneZone(map) {
  const zoneOf = (node) => map.nodes[node].zone || node;
  const crowd = (holders) => Math.max(...holders.map((a) => holders.filter((b) => zoneOf(a) === zoneOf(b)).length));
  return Math.max(...holdersOf(map).map(crowd));
}

export function overMean(values) {
  return (Math.max(...values) * values.length) / values.reduce((a, b) => a + b);
}

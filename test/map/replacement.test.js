import assert from "node:assert/strict";
import { test } from "node:test";
import { range } from "../../dist/coding/lists.js";
import { loads } from "../../dist/layout/measure.js";
import { planMoves } from "../../dist/map/rebalance.js";
import { seededBytes } from "../coding/support.js";
import { layoutOf, pairSpan } from "../layout/support.js";
import { applied, fail, holdersOf, inZones, mapWithPool, mostInOneZone, overMean, TB, withNode } from "./support.js";

const MIB = 2 ** 20;

/** The bytes that each survivor reads and writes. */
function traffic(map, failed, bytesOf) {
  const holders = holdersOf(map);
  const [reads, writes] = [map.nodes.map(() => 0), map.nodes.map(() => 0)];
  for (const { group, node, sources } of fail(map, [failed], bytesOf).replacements) {
    writes[node] += bytesOf(group);
    for (const slot of sources) reads[holders[group][slot]] += bytesOf(group);
  }
  return { reads: reads.toSpliced(failed, 1), writes: writes.toSpliced(failed, 1) };
}

test("with 256 blocks on 11 nodes, the busiest survivor reads and writes within 1.10 of the mean", () => {
  const map = mapWithPool(11, "4+2");
  for (const seed of range(30)) {
    const random = seededBytes(512, seed);
    const filled = range(256).map((block) => random.readUint16LE(2 * block) % map.pools[0].groups);
    const { reads, writes } = traffic(map, seed % 11, (group) => MIB * filled.filter((other) => other === group).length);
    assert.ok(overMean(reads) <= 1.1 && overMean(writes) <= 1.1, `seed ${seed}: reads ${reads}, writes ${writes}`);
  }
});

test("writes follow capacity", () => {
  const map = mapWithPool(12, "x3", { fieldsOf: (number) => ({ capacityBytes: number < 6 ? TB : 2 * TB }) });
  const { writes } = traffic(map, 11, () => MIB);
  assert.ok(overMean(writes.map((bytes, number) => (number < 6 ? bytes : bytes / 2))) < 1.1, `${writes}`);
});

test("a rebuild leaves slots and pairs even, and nothing to move", () => {
  for (const [nodes, code] of [
    [7, "x3"],
    [9, "4+2"],
    [11, "4+2"],
    [20, "8+3"],
  ]) {
    for (const bytesOf of [() => 0, (group) => MIB + seededBytes(2, group).readUint16LE()]) {
      const { map } = fail(mapWithPool(nodes, code), [nodes - 1], bytesOf);
      const [least, most] = pairSpan(holdersOf(map), nodes - 1);
      assert.ok(overMean(loads(holdersOf(map), nodes - 1)) < 1.01);
      assert.ok(most / least < 1.15, `${code} on ${nodes}: ${least}, ${most}`);
      assert.deepEqual(planMoves(map, map.pools[0]), []);
    }
  }
});

test("two vacancies of a group get two nodes, and one that no node can fill is left out", () => {
  const roomy = fail(mapWithPool(9, "4+2"), [0, 1], () => MIB);
  assert.equal(roomy.replacements.length, roomy.vacancies.length);
  assert.ok(holdersOf(roomy.map).every((holders) => new Set(holders).size === 6 && Math.min(...holders) >= 2));
  const tight = fail(mapWithPool(7, "4+2"), [0, 1], () => MIB);
  assert.equal(tight.replacements.length, (tight.map.pools[0].groups * 5) / 7);
  assert.ok(holdersOf(tight.map).every((holders) => new Set(holders).size === 6));
});

test("nodes that are down or draining get nothing, and holders that are down or joining are not read", () => {
  const start = withNode(withNode(mapWithPool(10, "x3"), 1, { state: "down" }), 2, { draining: true });
  const holders = holdersOf(start);
  const slotsOf3 = holders.map((nodes, group) => ({ group, slot: nodes.indexOf(3), node: 3 })).filter(({ slot }) => slot >= 0);
  for (const { group, node, sources } of fail(applied(start, slotsOf3, "rebuild"), [0], () => MIB).replacements) {
    const readable = holders[group].filter((holder) => ![0, 1, 3].includes(holder));
    assert.ok(node > 2);
    assert.equal(sources.length, Math.min(1, readable.length));
    assert.ok(sources.every((slot) => readable.includes(holders[group][slot])));
  }
});

test("replacements keep zones safe, and go on when a whole zone is lost", () => {
  assert.equal(mostInOneZone(fail(mapWithPool(12, "x3", inZones(4)), [0], () => MIB).map), 1);
  assert.equal(mostInOneZone(fail(mapWithPool(12, "4+2", inZones(6)), [0, 6, 1, 7], () => MIB).map), 2);
  const cramped = fail(mapWithPool(9, "x3", inZones(3)), [0, 3, 6]);
  assert.deepEqual([cramped.replacements.length, mostInOneZone(cramped.map)], [cramped.vacancies.length, 2]);
});

test("PDDL and ACATS rebuild into their spare, unless it is down", () => {
  for (const map of [mapWithPool(13, "x3", { layout: "pddl" }), mapWithPool(12, "x3", { layout: "acats", ...inZones(4) })]) {
    const { layout, members, strings } = map.pools[0];
    const spareOf = (group) => members[layoutOf(layout, members.length, 3, strings).spare(group)];
    for (const { group, node } of fail(map, [0], () => MIB).replacements) assert.equal(node, spareOf(group));
    const { replacements, vacancies } = fail(withNode(map, 1, { state: "down" }), [0]);
    assert.equal(replacements.filter(({ node }) => node !== 1).length, vacancies.length);
  }
});

test("a grid is rebuilt from one row or column", () => {
  for (const { sources } of fail(mapWithPool(16, "grid3x3"), [0], () => MIB).replacements) assert.equal(sources.length, 3);
});

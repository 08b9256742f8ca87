import assert from "node:assert/strict";
import { test } from "node:test";
import { parseCode } from "../../dist/coding/code.js";
import { meetsStringingCriterion } from "../../dist/coding/grid.js";
import { groupBy, range, sum } from "../../dist/coding/lists.js";
import { LAYOUT_NAMES } from "../../dist/layout/index.js";
import { loads } from "../../dist/layout/measure.js";
import { planMoves } from "../../dist/map/rebalance.js";
import { assertClose } from "../vectors/index.js";
import { holdersOf, inZones, mapWithPool, mostInOneZone, overMean, TB } from "./support.js";

const refusal = (message) => ({ code: "INVALID_ARGUMENT", message });
const zoned = (letters) => ({ fieldsOf: (number) => ({ zone: letters[number] }) });

test("on like nodes a pool is its layout alone, with 500 to 4,096 groups", () => {
  for (const [nodes, code] of [
    [1, "x1"],
    [3, "x3"],
    [7, "4+2"],
    [10, "4+2"],
    [22, "8+3"],
    [100, "x3"],
    [100, "4+2"],
  ]) {
    const map = mapWithPool(nodes, code, { fieldsOf: (number) => ({ capacityBytes: TB + number * 1e8 }) });
    const [pool] = map.pools;
    assert.ok(pool.groups >= 500 && pool.groups <= 4096, `${pool.groups} groups`);
    assert.deepEqual([pool.exceptions, planMoves(map, pool)], [[], []]);
  }
});

test("every layout makes a pool that needs no moves", () => {
  for (const layout of LAYOUT_NAMES) {
    const map = mapWithPool(layout === "raid5" ? 3 : 9, "x3", { layout, ...(layout === "acats" && inZones(3)) });
    assert.deepEqual([map.pools[0].layout, map.pools[0].exceptions, planMoves(map, map.pools[0])], [layout, [], []]);
  }
});

test("with no layout named, the pool gets the best and is told why", () => {
  assert.match(mapWithPool(7, "4+2").notes[0], /^layout shifted: any two nodes share equally many groups/);
  assert.match(mapWithPool(12, "4+2", inZones(6)).notes[0], /^layout acats: .* 6 equal zones/);
  assert.match(mapWithPool(12, "4+2", inZones(4)).notes[0], /^layout shifted: .* fitted to the 4 zones/);
  assert.match(mapWithPool(91, "8+2").notes[0], /^layout bibd: /);
  assert.match(mapWithPool(100, "4+2").notes[0], /^layout shifted: .* nearly even/);
});

test("the page quorum has a default and limits, and a bare one is pointed out", () => {
  const defaults = { x1: 1, x2: 2, x3: 2, x5: 3, "2+1": 2, "4+1": 4, "4+2": 5, "2+4": 4, "8+3": 9, grid2x2: 5, grid3x3: 10 };
  for (const [code, quorum] of Object.entries(defaults)) {
    const { pools, notes } = mapWithPool(16, code);
    assert.equal(pools[0].pageQuorum, quorum, code);
    assert.equal(
      notes.some((note) => /no redundancy/.test(note)),
      quorum === parseCode(code).dataPages,
      code,
    );
  }
  for (const pageQuorum of [3, 7, 4.5, -1]) assert.throws(() => mapWithPool(7, "4+2", { pageQuorum }), refusal(/from 4 to 6/));
});

test("nodes that are out or draining are left out, and those that are down unless they are needed", () => {
  const fieldsOf = (number) => [{ state: "out" }, { draining: true }, { state: "down" }][number];
  assert.deepEqual(mapWithPool(6, "x3", { fieldsOf }).pools[0].members, [3, 4, 5]);
  assert.deepEqual(mapWithPool(5, "x3", { fieldsOf }).pools[0].members, [2, 3, 4]);
  assert.throws(() => mapWithPool(4, "x3", { fieldsOf }), refusal(/x3 needs 3 nodes, and the cluster has 2/));
});

test("shares follow capacity, up to one slot in every group", () => {
  const sizes = [1, 1, 1, 1, 2, 2, 2, 4, 100];
  const map = mapWithPool(9, "x3", { fieldsOf: (number) => ({ capacityBytes: sizes[number] * TB }) });
  const { groups } = map.pools[0];
  loads(holdersOf(map), 9).forEach((load, number) => {
    const share = number === 8 ? groups : (2 * groups * sizes[number]) / sum(sizes.slice(0, 8));
    assertClose(load, share, 0.03 * share, `node ${number}`);
  });
});

test("uneven zones get a safe and near-even placement", () => {
  const cases = [
    ["aaabbbcccdd", "4+2", 2],
    ["aaaabbbcccddde", "x3", 1],
    ["aabbccddeeffg", "4+2", 1],
    ["aaabbbccc", "4+2", 2],
  ];
  for (const [letters, code, limit] of cases) {
    for (const layout of letters.includes("g") ? ["shifted", "acats"] : ["shifted", "random"]) {
      const map = mapWithPool(letters.length, code, { layout, ...zoned(letters) });
      assert.equal(mostInOneZone(map), limit, letters);
      assert.ok(overMean(loads(holdersOf(map), letters.length)) < 1.03, `${letters}: ${loads(holdersOf(map), letters.length)}`);
      assert.deepEqual(planMoves(map, map.pools[0]), []);
      assert.ok(!map.notes.some((note) => /loss of one zone/.test(note)));
    }
  }
});

test("safety comes before even shares, and zones that cannot be safe are pointed out", () => {
  assert.equal(mostInOneZone(mapWithPool(8, "x3", zoned("aaaaaabc"))), 1);
  const map = mapWithPool(8, "4+2", inZones(2));
  assert.equal(mostInOneZone(map), 3);
  assert.match(map.notes.at(-1), /loss of one zone would stop (\d+) of the \1 groups.*safe with 3 zones of 2.*has 2/);
});

test("a grid's zones meet the stringing criterion", () => {
  const cases = [
    ["grid2x2", 8, 4],
    ["grid2x2", 12, 4],
    ["grid2x2", 10, 5],
    ["grid3x3", 15, 5],
    ["grid3x3", 18, 6],
  ];
  for (const [code, nodes, zones] of cases) {
    const map = mapWithPool(nodes, code, inZones(zones));
    for (const holders of holdersOf(map)) {
      for (const slots of groupBy(range(holders.length), (slot) => holders[slot] % zones).values()) {
        assert.ok(meetsStringingCriterion(parseCode(code).gridSide, slots), `${code} on ${nodes}: ${slots} of ${holders}`);
      }
    }
    assert.deepEqual(planMoves(map, map.pools[0]), []);
  }
});

import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { parseCode } from "../../dist/coding/code.js";
import { range } from "../../dist/coding/lists.js";
import { loads } from "../../dist/layout/measure.js";
import { Placement } from "../../dist/map/placement.js";
import { drainObstacle, planMoves, zoneWarning } from "../../dist/map/rebalance.js";
import { pairSpan } from "../layout/support.js";
import { assertClose } from "../vectors/index.js";
import { applied, fail, holdersOf, inZones, mapWithPool, mostInOneZone, overMean, rebalanced, TB, withNode } from "./support.js";

test("an eighth node gets its share and no more, from all the others and with nothing else moved", () => {
  for (const [code, batch] of [
    ["4+2", Infinity],
    ["4+2", 32],
    ["x3", Infinity],
    ["x3", 8],
  ]) {
    const { map, moves } = rebalanced(withNode(mapWithPool(7, code), 7, {}), batch);
    const share = (map.pools[0].groups * parseCode(code).width) / 8;
    const [least, most] = pairSpan(holdersOf(map), 8);
    assert.ok(moves.every((move) => move.node === 7));
    assert.ok(moves.length >= 0.95 * share && moves.length <= share + 1, `${moves.length} moves for a share of ${share}`);
    assert.ok(overMean(loads(holdersOf(map), 8)) < 1.02 && most / least < 1.12, `${code}: pairs ${least} to ${most}`);
  }
});

test("a new node's slots are spread over the groups and over the roles", () => {
  const { map, moves } = rebalanced(withNode(mapWithPool(7, "4+2"), 7, {}));
  const stretches = loads(
    moves.map((move) => [Math.floor((move.group * 12) / map.pools[0].groups)]),
    12,
  );
  assert.ok(overMean(stretches) < 1.15, `${stretches}`);
  assert.ok(
    overMean(
      loads(
        moves.map((move) => [move.slot]),
        6,
      ),
    ) < 1.1,
  );
});

test("a cluster that doubles moves only onto the new nodes", () => {
  const { map, moves } = rebalanced(range(7).reduce((map, index) => withNode(map, 7 + index, {}), mapWithPool(7, "4+2")));
  assert.ok(moves.every((move) => move.node >= 7 && move.from < 7));
  assert.ok(overMean(loads(holdersOf(map), 14)) < 1.05);
});

test("a drain moves that node's slots and no others", () => {
  for (const start of [mapWithPool(7, "4+2"), mapWithPool(11, "4+2"), mapWithPool(12, "x3", inZones(4))]) {
    const { map, moves } = rebalanced(withNode(start, 0, { draining: true }));
    const [drained, ...others] = loads(holdersOf(map), map.nodes.length);
    assert.ok(drained === 0 && moves.every((move) => move.from === 0));
    assert.ok(overMean(others) < 1.05 && mostInOneZone(map) === 1, `${others}`);
  }
});

test("a rebuild that passes over the lost node's neighbours sets nothing moving", () => {
  for (const start of [mapWithPool(9, "x3", { layout: "mirror" }), mapWithPool(8, "x3", { layout: "acats", ...inZones(4) })]) {
    assert.deepEqual(rebalanced(fail(start, [0]).map).moves, []);
  }
});

test("a node whose disk is doubled gets more", () => {
  const { map, moves } = rebalanced(withNode(mapWithPool(40, "x3"), 0, { capacityBytes: 2 * TB }));
  assert.ok(moves.every((move) => move.node === 0));
  assertClose(overMean(loads(holdersOf(map), 40)), 80 / 41, 0.02);
});

test("a node that is down keeps its slots, and a group with a joiner is left alone", () => {
  const down = withNode(mapWithPool(7, "4+2"), 0, { state: "down" });
  assert.deepEqual(planMoves(down, down.pools[0]), []);
  const grown = withNode(mapWithPool(7, "4+2"), 7, {});
  const started = planMoves(grown, grown.pools[0]).slice(0, 50);
  const busy = withNode(applied(grown, started, "handover"), 1, { draining: true });
  assert.ok(planMoves(busy, busy.pools[0]).every((move) => !started.some(({ group }) => group === move.group)));
});

test("zones are mended once they can be", () => {
  const cramped = fail(mapWithPool(6, "x3", inZones(3)), [2, 5]).map;
  assert.match(zoneWarning(cramped, cramped.pools[0]), /safe with 3 zones/);
  const grown = withNode(cramped, 6, { zone: "new" });
  assert.match(zoneWarning(grown, grown.pools[0]), /rebalancing will mend/);
  const { map } = rebalanced(grown);
  assert.deepEqual([mostInOneZone(map), zoneWarning(map, map.pools[0])], [1, undefined]);
});

test("a node that replaces a lost one in its zone restores one page to a zone", () => {
  const { map } = rebalanced(withNode(fail(mapWithPool(12, "4+2", inZones(6)), [0]).map, 12, { zone: "zone-0" }));
  assert.equal(mostInOneZone(map), 1);
});

test("a drain is obstructed when a slot has nowhere to go", () => {
  assert.equal(drainObstacle(mapWithPool(7, "4+2"), 0), undefined);
  assert.match(drainObstacle(mapWithPool(3, "x1"), 0), /pool p \(x1\) cannot move/);
  assert.match(drainObstacle(mapWithPool(6, "4+2"), 0), /pool p \(4\+2\) needs 6 nodes, and only 5 others.*add a node/);
  assert.match(drainObstacle(withNode(mapWithPool(7, "4+2"), 1, { draining: true }), 0), /only 5 others/);
  assert.match(drainObstacle(withNode(mapWithPool(7, "4+2"), 1, { state: "down" }), 0), /only 5 others/);
});

test("after any growth, loss and drain, moves converge on distinct holders, safe zones and near-fair shares", () => {
  const capacityBytes = fc.constantFrom(TB, TB, 2 * TB, 3 * TB);
  const fields = fc.record({ zone: fc.constantFrom("", "a", "b", "c", "d"), capacityBytes });
  const cluster = fc.array(fields, { minLength: 9, maxLength: 13 });
  fc.assert(
    fc.property(cluster, fields, fc.constantFrom("x2", "x3", "2+2", "4+2"), (nodes, added, code) => {
      const fresh = mapWithPool(nodes.length, code, { fieldsOf: (number) => nodes[number] });
      assert.deepEqual(planMoves(fresh, fresh.pools[0]), []);
      const { map } = rebalanced(withNode(withNode(fail(fresh, [0]).map, 1, { draining: true }), nodes.length, added));
      const placement = new Placement(map.nodes, map.pools[0]);
      assert.ok(holdersOf(map).every((holders) => new Set(holders).size === holders.length && Math.min(...holders) >= 2));
      assert.ok(mostInOneZone(map) <= placement.zones.limit);
      for (const node of placement.receivers) {
        const tolerance = placement.excess(node) < 0 && node < nodes.length ? 0.15 : 0.05;
        assertClose(placement.excess(node), 0, tolerance * placement.target(node) + 1.5, `node ${node}`);
      }
    }),
    { seed: 1996, numRuns: 25 },
  );
});

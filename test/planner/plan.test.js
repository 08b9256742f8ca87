import assert from "node:assert/strict";
import { test } from "node:test";
import { parseCode } from "../../dist/coding/code.js";
import { range, tabulate } from "../../dist/coding/lists.js";
import { binomial } from "../../dist/layout/arithmetic.js";
import { onePeriod } from "../../dist/layout/measure.js";
import { arrayHoursToLoss } from "../../dist/planner/arrays.js";
import { DEFAULT_ASSUMPTIONS } from "../../dist/planner/assumptions.js";
import { Exposure } from "../../dist/planner/exposure.js";
import { HOURS_PER_YEAR } from "../../dist/planner/markov.js";
import { makePlan } from "../../dist/planner/plan.js";
import { subsets } from "../coding/support.js";
import { layoutOf } from "../layout/support.js";
import { assertClose } from "../vectors/index.js";

function plan(nodes, codes, layouts = [], { zones = nodes, sizeOf = () => 1, ...assumptions } = {}) {
  const machines = tabulate(nodes, (node) => ({ zone: `z${node % zones}`, capacityBytes: 1e12 * sizeOf(node) }));
  return makePlan({ machines, codes, layouts, assumptions: { ...DEFAULT_ASSUMPTIONS, ...assumptions } });
}

test("the chance that a failure is fatal is close to a count of every failure", () => {
  const cases = [
    ["chained", 12, "4+2"],
    ["mirror", 12, "4+2"],
    ["shifted", 15, "x3"],
    ["bibd", 21, "3+2"],
  ];
  for (const [layout, nodes, name] of [...cases, ["chained", 12, "grid2x2"]]) {
    const code = parseCode(name);
    const groups = onePeriod(layoutOf(layout, nodes, code.width));
    const decodes = (group, down) => code.canDecode(range(code.width).filter((slot) => !down.includes(group[slot])));
    const fatal = [...subsets(nodes, 3)].filter((down) => !groups.every((group) => decodes(group, down))).length;
    const survival = new Exposure(
      groups,
      tabulate(nodes, (node) => [node]),
      code,
      "loss",
    ).survival(0);
    assert.equal(survival(2), 1);
    assertClose(((1 - survival(3)) * binomial(nodes, 3)) / fatal, 1, 0.07, `${name} on ${layout}`);
  }
});

test("on the dissertation's arrays, the planner's model gives the dissertation's times", () => {
  for (const [code, model] of [
    ["5+1", "acats"],
    ["4+2", "mdsAcats"],
  ]) {
    for (const mu of [8e-8, 2e-5]) {
      const [{ yearsToLossAtFixedRepair }] = plan(12, [code], ["acats"], { zones: 6, zoneFailuresPerHour: mu }).candidates;
      const hours = arrayHoursToLoss(model, 6, 2, { lambda: 2e-5, mu, epsilon: 0, rho: 1 / 36 });
      assertClose((yearsToLossAtFixedRepair * HOURS_PER_YEAR) / hours, 1, 0.02, `${model} at ${mu}`);
    }
  }
});

test("shares of a rebuild are the papers'", () => {
  const { candidates } = plan(9, ["x3"], ["shifted", "rotational", "mirror"]);
  candidates.forEach(({ rebuild }, index) => assertClose(rebuild.readShare, [1 / 8, 1 / 6, 1 / 2][index], 0.005));
  assert.ok(candidates[0].rebuild.seconds < candidates[2].rebuild.seconds / 1.9);
  assert.ok(candidates[0].responseMs.degradedRead < candidates[2].responseMs.degradedRead);
});

test("loss of quorum is counted apart from loss of pages", () => {
  const [replicas, coded] = plan(12, ["x3", "4+2"], [], { zones: 6 }).candidates;
  assert.deepEqual(
    [replicas.nodesSurvived, replicas.zonesSurvived],
    [
      { loss: 2, stop: 1 },
      { loss: 2, stop: 1 },
    ],
  );
  assert.deepEqual(
    [coded.nodesSurvived, coded.zonesSurvived],
    [
      { loss: 2, stop: 2 },
      { loss: 2, stop: 2 },
    ],
  );
  assert.ok(replicas.years.stop < replicas.years.loss / 100);
  assert.equal(coded.years.stop, coded.years.loss);
  assertClose(replicas.unavailability.read, 3e-6, 1e-8);
  assert.deepEqual(plan(8, ["4+2"], ["shifted"], { zones: 2 }).candidates[0].zonesSurvived, { loss: 0, stop: 0 });
  assert.deepEqual(plan(8, ["grid2x2"], ["shifted"], { zones: 4 }).candidates[0].zonesSurvived, { loss: 1, stop: 1 });
});

test("declustering can lower the time to data loss, and can raise it only through its faster rebuild", () => {
  const [small, large] = [12, 300].map((nodes) => plan(nodes, ["4+2"], ["shifted"], { sizeOf: () => 20 }).candidates[0]);
  assert.ok(small.versusClustered.withRebuild < 1 && large.versusClustered.withRebuild > 1);
  assert.ok(large.versusClustered.atFixedRepair < 1);
  // Of the 220 sets of three nodes, all are fatal when declustered, and 40 are in two mirrors.
  assertClose(small.versusClustered.atFixedRepair, 40 / 220, 0.005);
});

test("usable space ends when the first node is full", () => {
  assertClose(plan(7, ["4+2"], ["shifted"]).candidates[0].usableBytes, (7e12 * 4) / 6, 1);
  const [lopsided] = plan(3, ["x3"], ["shifted"], { sizeOf: (node) => [1, 1, 4][node] }).candidates;
  assert.deepEqual([lopsided.usableBytes, lopsided.imbalance, lopsided.rebuild.needsNewNode], [1e12, 2, true]);
});

test("what does not fit is listed, and what does not exist is an error", () => {
  const { candidates, refusals } = plan(7, ["x3"]);
  assert.deepEqual([candidates[0].layout, candidates[0].isDefault, candidates.length + refusals.length], ["shifted", true, 11]);
  assert.throws(() => plan(7, ["x3"], ["shifted", "nope"]), /not a layout/);
  assert.throws(() => plan(5, ["4+2"]), /needs 6 nodes/);
});

test("the smallest clusters and a saturating load give figures, not NaN", () => {
  for (const { candidates } of [plan(1, []), plan(2, []), plan(3, []), plan(6, ["4+2"], [], { requestsPerSecond: 1000 })]) {
    JSON.stringify(candidates, (key, value) => (assert.ok(!Number.isNaN(value), key), value));
  }
});

test("a plan for hosts says what a host's loss does, and which code serve would choose", () => {
  const notesOn = Object.fromEntries(plan(6, [], [], { zones: 3 }).candidates.map(({ code, notes }) => [code, notes.join("\n")]));
  assert.match(notesOn["4+2"], /reads go on, but writes are refused/);
  assert.match(notesOn["3+3"], /reads and writes go on\n"strewn serve" gives it/);
});

import assert from "node:assert/strict";
import { test } from "node:test";
import { range, tabulate } from "../../dist/coding/lists.js";
import { loads, onePeriod } from "../../dist/layout/measure.js";
import { bose, develop, stripesOf, wrap } from "../../dist/layout/pddl.js";
import { vectors } from "../vectors/index.js";
import { layoutOf, pairSpan, span } from "./support.js";

const pddl = vectors("pddl");

function rowOf(layout, stripes, row) {
  return [layout.spare(row * stripes), ...range(stripes).flatMap((stripe) => layout.holders(row * stripes + stripe))];
}

function assertLoads(layout, { n, inner = n, k, rows, spare, parity, rebuildReads, spareWrites }) {
  const stripes = (inner - 1) / k;
  const groups = onePeriod(layout);
  const writesAfter = (failed) =>
    loads(
      groups.flatMap((group, at) => (group.includes(failed) ? [[layout.spare(at)]] : [])),
      n,
    );
  const measured = {
    rows: layout.period / stripes,
    spare: span(
      loads(
        tabulate(rows, (row) => [layout.spare(row * stripes)]),
        n,
      ),
    ),
    parity: span(
      loads(
        groups.map((group) => group.slice(-1)),
        n,
      ),
    ),
    rebuildReads: pairSpan(groups, n),
    spareWrites: span(range(n).flatMap((failed) => writesAfter(failed).toSpliced(failed, 1))),
  };
  assert.deepEqual(measured, { rows, spare, parity, rebuildReads, spareWrites }, `${n}, ${k}`);
}

test("Bose's construction and the searched permutations give the listed rows and loads", () => {
  assert.deepEqual(
    tabulate(7, (row) => rowOf(layoutOf("pddl", 7, 3), 2, row)),
    pddl.sevenDisks.layout,
  );
  for (const vector of [pddl.sevenDisks, ...pddl.bose.cases, ...pddl.searched.cases]) {
    const { n, k, permutations, row3 } = vector;
    const row = (index) => rowOf(layoutOf("pddl", n, k), (n - 1) / k, index);
    assert.deepEqual(
      tabulate(permutations.length, (index) => row(index * n)),
      permutations,
    );
    assert.deepEqual(row(3), row3);
    assertLoads(layoutOf("pddl", n, k), vector);
  }
});

test("the identity as base permutation spreads reads unevenly", () => {
  assertLoads(stripesOf(develop(pddl.identityIsUneven.permutations), 3), pddl.identityIsUneven);
});

test("DATUM wrapping gives the listed rows and even loads", () => {
  for (const vector of pddl.wrapped.cases) {
    const { n, inner, k, samples } = vector;
    const layout = n - inner < k ? layoutOf("pddl", n, k) : stripesOf(wrap(bose(inner, k), n), k);
    for (const [row, disks] of samples) assert.deepEqual(rowOf(layout, (inner - 1) / k, row), disks);
    assertLoads(layout, vector);
  }
});

test("DATUM takes the subsets in colexicographic order", () => {
  const { n, k, stripes } = pddl.datum;
  assert.deepEqual(onePeriod(layoutOf("datum", n, k)).slice(0, stripes.length), stripes);
});

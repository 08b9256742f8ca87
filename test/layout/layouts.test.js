import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { test } from "node:test";
import fc from "fast-check";
import { range } from "../../dist/coding/lists.js";
import { LAYOUT_NAMES, tryLayout } from "../../dist/layout/index.js";
import { loads, onePeriod } from "../../dist/layout/measure.js";
import { records, vectors } from "../vectors/index.js";
import { layoutOf, pairSpan, picture, span } from "./support.js";

const baselines = vectors("baselines");
const NAMES = { mirroring: "mirror", chained: "chained", groupRotational: "rotational", relpr: "prime" };

test("the baselines place groups as listed", () => {
  const { n, k, groups } = baselines.layouts;
  for (const [key, name] of Object.entries(NAMES)) assert.deepEqual(onePeriod(layoutOf(name, n, k)), groups[key]);
  assert.deepEqual(onePeriod(layoutOf("prime", 5, 3)), baselines.prime.groups);
  assert.deepEqual(picture(onePeriod(layoutOf("raid5", 5, 5)), 5), baselines.leftSymmetric.layout);
});

test("the baselines' busiest survivors take the listed shares", () => {
  for (const row of records(baselines.shares)) {
    for (const [key, name] of Object.entries({ ...NAMES, ...(row.n <= 20 && { ideal: "datum" }) })) {
      const groups = onePeriod(layoutOf(name, row.n, row.k));
      const [, denominator = 1] = row[key].split("/");
      assert.equal(pairSpan(groups, row.n)[1] * denominator, loads(groups, row.n)[0] * (row.k - 1), `${name} on ${row.n}`);
    }
  }
});

for (const name of LAYOUT_NAMES) {
  test(`${name}: distinct holders, even load, a true period and a spare outside the group`, () => {
    const shapes = range(37).flatMap((nodes) => range(10).map((width) => ({ nodes, width, strings: width + (nodes % 2) })));
    const served = shapes.filter((shape) => tryLayout(name, shape)?.period < 5000);
    fc.assert(
      fc.property(fc.constantFrom(...served), fc.nat(100_000), (shape, group) => {
        const layout = tryLayout(name, shape);
        const groups = onePeriod(layout);
        const load = (layout.period * shape.width) / shape.nodes;
        assert.ok(groups.every((holders) => new Set(holders).size === shape.width));
        assert.deepEqual(span(loads(groups, shape.nodes)), [load, load]);
        assert.deepEqual(layout.holders(group), groups[group % layout.period]);
        if (layout.spare) assert.ok(layout.spare(group) < shape.nodes && !layout.holders(group).includes(layout.spare(group)));
      }),
      { seed: 2008, numRuns: 40 },
    );
  });
}

test("a shape that a layout cannot serve is refused, with the nearest that it can", () => {
  const refusal = (message) => ({ code: "INVALID_ARGUMENT", message });
  assert.throws(() => layoutOf("mirror", 7, 3), refusal(/multiple.*3 pages on 6 nodes, or 7 pages on 7 nodes$/));
  assert.throws(() => layoutOf("pddl", 6, 6), refusal(/6 pages on 7 nodes, or 4 pages on 6 nodes$/));
  assert.throws(() => layoutOf("raid5", 9, 6), refusal(/6 pages on 6 nodes, or 9 pages on 9 nodes$/));
  assert.throws(() => layoutOf("acats", 12, 6, 4), refusal(/6 pages on 12 nodes in 6 zones, or 4 pages on 12 nodes in 4 zones$/));
  assert.throws(() => layoutOf("datum", 100, 6), refusal(/6 pages on 14 nodes, or 2 pages on 100 nodes$/));
  assert.throws(() => layoutOf("constructor", 7, 3), refusal(/not a layout: use one of shifted, acats/));
});

// A pool stores only its layout's name. If one of these digests changes, existing pools lose track of their data.
const DIGESTS = {
  shifted: "4e83a71a60ee7c6b",
  acats: "2d9fe2ef4396a036",
  pddl: "8d6c62c3ba1421cf",
  bibd: "7140de1d3dfe6bbe",
  datum: "641de3a1cee1cb22",
  prime: "7cc9864e9054c31f",
  chained: "c2176e1449a1e75e",
  mirror: "67d20c2bee92279e",
  rotational: "23aed4368646a3d8",
  raid5: "55ac6627e661f482",
  random: "680e522c632836e8",
};

test("layouts are a stored format, and do not change", () => {
  const counts = [...range(17), 21, 22, 25, 31, 50, 64, 100, 1000];
  const shapes = counts.flatMap((nodes) => [1, 2, 3, 6, 8, 11].map((width) => ({ nodes, width, strings: width + (nodes % 2) })));
  const digestOf = (name) => {
    const hash = createHash("sha256");
    for (const layout of shapes.map((shape) => tryLayout(name, shape))) {
      const sample = range(layout ? 200 : 0).map((index) => (index * 7919) % layout.period);
      hash.update(JSON.stringify([layout?.period, sample.map((group) => [layout.holders(group), layout.spare?.(group)])]));
    }
    return hash.digest("hex").slice(0, 16);
  };
  assert.deepEqual(Object.fromEntries(LAYOUT_NAMES.map((name) => [name, digestOf(name)])), DIGESTS);
});

import assert from "node:assert/strict";
import { test } from "node:test";
import { blockDesign, orbit } from "../../dist/layout/block-designs.js";
import { loads, onePeriod } from "../../dist/layout/measure.js";
import { vectors } from "../vectors/index.js";
import { layoutOf, pairSpan, picture, span } from "./support.js";

const designs = vectors("block-designs");

test("Holland and Gibson's six designs have their parameters, and spread the checks evenly", () => {
  for (const { v, k, b, r, pairCount, baseBlocks } of designs.designs) {
    const blocks = blockDesign(v, k);
    assert.deepEqual([blocks.length, span(loads(blocks, v)), pairSpan(blocks, v)], [b, [r, r], [pairCount, pairCount]]);
    baseBlocks?.forEach((block, index) => assert.deepEqual(blocks[index * v], block));
    const table = onePeriod(layoutOf("bibd", v, k)).slice(0, b * k);
    assert.deepEqual(
      span(
        loads(
          table.map((group) => group.slice(-1)),
          v,
        ),
      ),
      [r, r],
    );
  }
  assert.deepEqual(blockDesign(21, 10).slice(0, 3), designs.design5FirstBlocks.blocks);
});

test("design 1 as printed is not balanced", () => {
  const { baseBlocks, pairMin, pairMax } = designs.design1Misprint;
  assert.deepEqual(
    pairSpan(
      baseBlocks.flatMap((block) => orbit(block, 21)),
      21,
    ),
    [pairMin, pairMax],
  );
});

test("pools are placed as in figure 2-3 and its full table", () => {
  const groups = onePeriod(layoutOf("bibd", 5, 4));
  assert.deepEqual(groups.slice(0, 5), designs.figure2_3.blocks);
  assert.deepEqual(picture(groups.slice(0, 5), 5), designs.figure2_3.layout);
  assert.deepEqual(picture(groups.slice(0, 20), 5), designs.fullTable.layout);
  assert.deepEqual(
    span(
      loads(
        groups.map((group) => group.slice(0, 1)),
        5,
      ),
    ),
    [12, 12],
  );
});

test("in projective and affine planes any two points share one block", () => {
  for (const q of [2, 3, 4, 5, 7, 8, 9]) {
    for (const [v, k] of [
      [q * q + q + 1, q + 1],
      [q * q, q],
    ])
      assert.deepEqual(pairSpan(blockDesign(v, k), v), [1, 1]);
  }
});

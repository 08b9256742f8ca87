import assert from "node:assert/strict";
import { test } from "node:test";
import { parseCode } from "../../dist/coding/code.js";
import { meetsStringingCriterion } from "../../dist/coding/grid.js";
import { groupBy, range } from "../../dist/coding/lists.js";
import { vectors } from "../vectors/index.js";
import { hex, seededBytes, subsets, survivors, without } from "./support.js";

/** A data page joins its row to its column, and a check joins its row or column to the root. */
function hasCycle(side, slots) {
  const root = 2 * side;
  const parent = range(root + 1);
  const find = (vertex) => (parent[vertex] === vertex ? vertex : find(parent[vertex]));
  return slots.some((slot) => {
    const [a, b] = (slot < side * side ? [Math.floor(slot / side), side + (slot % side)] : [slot - side * side, root]).map(find);
    parent[a] = b;
    return a === b;
  });
}

for (const [name, lossesMax] of [
  ["grid2x2", 8],
  ["grid3x3", 7],
]) {
  const code = parseCode(name);

  test(`${name}: every loss without a cycle decodes, and the rest are reported as lost`, () => {
    const pages = code.encode(seededBytes(20 * code.dataPages));
    for (const lost of subsets(code.width, 0, lossesMax)) {
      const fatal = hasCycle(code.gridSide, lost);
      assert.equal(code.canDecode(survivors(code, lost)), !fatal, `${lost}`);
      if (fatal) assert.throws(() => code.recover(without(pages, lost), lost), { code: "DATA_LOST" });
      else
        assert.deepEqual(
          code.recover(without(pages, lost), lost).map(hex),
          lost.map((slot) => hex(pages[slot])),
        );
    }
  });

  test(`${name}: the stringing criterion holds exactly when a string and any one more page can be lost`, () => {
    for (const string of subsets(code.width, 1, 5)) {
      const survives = survivors(code, string).every((slot) => !hasCycle(code.gridSide, [...string, slot]));
      assert.equal(meetsStringingCriterion(code.gridSide, string), survives, `${string}`);
    }
  });
}

test("one lost page is repaired from its row or its column, whichever is listed first", () => {
  const code = parseCode("grid3x3");
  assert.deepEqual(code.sourcesFor([4], survivors(code, [4])), [3, 5, 10]);
  assert.deepEqual(code.sourcesFor([4], survivors(code, [4, 5])), [1, 7, 13]);
  assert.deepEqual(code.sourcesFor([4], [13, 7, 1, 3, 5, 10]), [1, 7, 13]);
});

test("the dissertation's stringings meet the criterion and survive any two strings", () => {
  for (const { n, grid, stringSizes } of vectors("two-dimensional").stringings) {
    const rows = grid.slice(0, n);
    const stringOf = [...rows.flatMap((row) => row.slice(0, n)), ...rows.map((row) => row[n]), ...grid[n]];
    const strings = [...groupBy(range(stringOf.length), (slot) => stringOf[slot]).values()];
    assert.deepEqual([...new Set(strings.map((slots) => slots.length))], stringSizes);
    for (const slots of strings) assert.ok(meetsStringingCriterion(n, slots));
    for (const [a, b] of subsets(strings.length, 2)) assert.ok(!hasCycle(n, [...strings[a], ...strings[b]]));
  }
});

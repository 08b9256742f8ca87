import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { parseCode } from "../../dist/coding/code.js";
import { combine, combinePlainly } from "../../dist/coding/kernel.js";
import { range, tabulate } from "../../dist/coding/lists.js";
import { vectors } from "../vectors/index.js";
import { hex, seededBytes, subsets, survivors, without } from "./support.js";

const SEED = { seed: 1994, numRuns: 200 };
const codes = fc
  .oneof(
    fc.integer({ min: 1, max: 7 }).map((copies) => `x${copies}`),
    fc.tuple(fc.integer({ min: 1, max: 24 }), fc.integer({ min: 1, max: 8 })).map(([k, m]) => `${k}+${m}`),
    fc.constantFrom("grid2x2", "grid3x3"),
  )
  .map(parseCode);
const someSlots = (code) => fc.shuffledSubarray(range(code.width));

test("Reed-Solomon rows and check pages equal Jerasure's", () => {
  for (const { k, m, rows, checks } of vectors("reed-solomon").codes) {
    const code = parseCode(`${k}+${m}`);
    const value = Buffer.from(range(k).flatMap((i) => tabulate(32, (j) => 31 * i + 7 * j * j + 3 * j + 1)));
    assert.deepEqual(
      tabulate(m, (row) => tabulate(k, (column) => code.coefficient(k + row, column))),
      rows,
    );
    assert.deepEqual(code.encode(value).slice(k).map(hex), checks);
  }
});

test("for each shape up to 8+3, every loss of up to m pages decodes, and none of more", () => {
  for (const name of range(8).flatMap((k) => [1, 2, 3].map((m) => `${k + 1}+${m}`))) {
    const code = parseCode(name);
    const pages = code.encode(seededBytes(67 * code.dataPages - 1, name));
    for (const lost of subsets(code.width, 0, code.tolerance)) {
      assert.ok(code.canDecode(survivors(code, lost)));
      assert.deepEqual(code.recover(without(pages, lost), range(code.width)).map(hex), pages.map(hex), `${name} less ${lost}`);
    }
    for (const lost of subsets(code.width, code.tolerance + 1)) {
      assert.ok(!code.canDecode(survivors(code, lost)));
      assert.throws(() => code.recover(without(pages, lost), lost), { code: "DATA_LOST" });
    }
  }
});

test("the SIMD kernel agrees with the plain one around every boundary", () => {
  for (const length of [0, 1, 15, 16, 63, 64, 65, 3455, 3456, 3457, 16383, 16384, 16385, 40001]) {
    for (const count of [1, 4, 32]) {
      const inputs = tabulate(count, (i) => seededBytes(length + 3, i).subarray(3));
      const rows = [[...seededBytes(count, length)], tabulate(count, (i) => i % 2)];
      assert.deepEqual(combine(rows, inputs).map(hex), combinePlainly(rows, inputs).map(hex), `${count} of ${length}`);
    }
  }
  const [everyFactor, everyByte] = [tabulate(256, (factor) => [factor]), [Buffer.from(range(256))]];
  assert.deepEqual(combine(everyFactor, everyByte).map(hex), combinePlainly(everyFactor, everyByte).map(hex));
});

test("data pages are the value padded with zeros, and are copied only to pad them", () => {
  fc.assert(
    fc.property(codes, fc.nat(300), (code, length) => {
      const value = seededBytes(length);
      const pages = code.encode(value);
      const bytes = code.pageBytes(length);
      assert.deepEqual(
        pages.map((page) => page.length),
        tabulate(code.width, () => bytes),
      );
      assert.equal(hex(Buffer.concat(pages.slice(0, code.dataPages))), hex(value).padEnd(2 * bytes * code.dataPages, "0"));
      assert.equal(pages[0].buffer, value.buffer);
    }),
    SEED,
  );
});

test("the sources that a code names suffice, also for slices, and it names some whenever it can decode", () => {
  const cases = codes.chain((code) => fc.tuple(fc.constant(code), someSlots(code), someSlots(code)));
  fc.assert(
    fc.property(cases, ([code, wanted, lost]) => {
      const slices = code.encode(seededBytes(100 * code.dataPages)).map((page) => page.subarray(7, 90));
      const available = survivors(code, lost.slice(0, code.tolerance + 1));
      const sources = code.sourcesFor(wanted, available);
      if (!sources) return assert.ok(!code.canDecode(available));
      assert.ok(sources.length <= Math.max(code.dataPages, wanted.length) && sources.every((slot) => available.includes(slot)));
      const recovered = code.recover(without(slices, survivors(code, sources)), wanted);
      assert.deepEqual(
        recovered.map(hex),
        wanted.map((slot) => hex(slices[slot])),
      );
    }),
    { ...SEED, numRuns: 1000 },
  );
});

test("sources come from the front of the list, and a slot at hand is its own source", () => {
  assert.deepEqual(parseCode("4+2").sourcesFor([0], [5, 3, 1, 4, 2]), [5, 3, 1, 4]);
  assert.deepEqual(parseCode("4+2").sourcesFor([2], [5, 3, 1, 4, 2]), [2]);
  assert.deepEqual(parseCode("4+2").sourcesFor([0, 2], [5, 3, 1, 4, 2]), [2, 5, 3, 1]);
  assert.deepEqual(parseCode("x3").sourcesFor([0], [2, 0]), [2]);
  assert.equal(parseCode("4+2").canDecode([0, 0, 1, 1]), false);
});

test("a bad code is refused with the forms that are good", () => {
  for (const name of ["", "x0", "x03", "0+2", "4+0", "4+2 ", "4-2", "grid4x4", "1e1+2"]) {
    assert.throws(() => parseCode(name), { code: "INVALID_ARGUMENT", message: /x3.*4\+2.*grid2x2/ }, name);
  }
  for (const name of ["x33", "30+3", `${"9".repeat(400)}+1`]) assert.throws(() => parseCode(name), /at most 32/);
});

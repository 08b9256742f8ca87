import assert from "node:assert/strict";
import { test } from "node:test";
import { Field } from "../../dist/coding/field.js";
import { range } from "../../dist/coding/lists.js";
import { express, identity } from "../../dist/coding/matrix.js";
import { records, vectors } from "../vectors/index.js";
import { subsets } from "./support.js";

test("fields have the listed moduli, generators, sums and products", () => {
  for (const expected of records(vectors("fields").fields)) {
    const field = new Field(expected.q);
    const { order: q, modulus, generator } = field;
    const [lastPlusLast, lastTimesLast] = [field.add(q - 1, q - 1), field.multiply(q - 1, q - 1)];
    assert.deepEqual({ q, modulus, generator, lastPlusLast, lastTimesLast }, expected);
  }
});

test("small fields distribute and have inverses", () => {
  for (const q of [2, 3, 4, 7, 8, 9, 25, 27]) {
    const field = new Field(q);
    for (const a of range(q).slice(1)) {
      assert.equal(field.multiply(a, field.inverse(a)), 1);
      for (const [b, c] of subsets(q, 2)) {
        assert.equal(field.multiply(a, field.add(b, c)), field.add(field.multiply(a, b), field.multiply(a, c)));
      }
    }
  }
});

const gf4 = vectors("gf4");
const field = new Field(4);
const generator = gf4.matrix.code;
const apply = (rows, symbols) =>
  rows.map((row) => row.reduce((total, factor, i) => total ^ field.multiply(factor, symbols[i]), 0));
const digits = (text) => [...text].map(Number);
const symbolsOf = (text) => [...Buffer.from(text)].map((byte) => byte.toString(4).padStart(4, "0")).join("");
const encodeDisks = (disks) =>
  generator.map((row) =>
    digits(disks[0])
      .map((_, at) =>
        apply(
          [row],
          disks.map((disk) => +disk[at]),
        ),
      )
      .join(""),
  );

test("GF(4) has the dissertation's products, and its code has the printed inverse", () => {
  assert.deepEqual(
    range(4).map((a) => range(4).map((b) => field.multiply(a, b))),
    gf4.matrix.multiply,
  );
  assert.deepEqual(express(field, identity(3), generator.slice(2)), gf4.matrix.inverseOfLastThreeRows);
});

test("any three symbols of a GF(4) codeword give all five", () => {
  for (const { word } of gf4.codewords) {
    for (const kept of subsets(5, 3)) {
      const rows = express(
        field,
        generator,
        kept.map((slot) => generator[slot]),
      );
      assert.deepEqual(
        apply(
          rows,
          kept.map((slot) => word[slot]),
        ),
        word,
      );
    }
  }
});

test("the dissertation's text example encodes, and updates by its delta", () => {
  const { text, before, newFirstText, delta, after } = gf4.disks;
  assert.deepEqual(encodeDisks(text.map(symbolsOf)), before);
  assert.deepEqual(encodeDisks([newFirstText, ...text.slice(1)].map(symbolsOf)), after);
  const update = (disk, slot) =>
    digits(disk)
      .map((symbol, at) => symbol ^ field.multiply(generator[slot][0], +delta[at]))
      .join("");
  assert.deepEqual(before.map(update), after);
  assert.deepEqual(encodeDisks(gf4.checksOfPrintedDisks.disks.slice(0, 3)), gf4.checksOfPrintedDisks.disks);
});

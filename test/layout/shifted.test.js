import assert from "node:assert/strict";
import { test } from "node:test";
import { range } from "../../dist/coding/lists.js";
import { loads, onePeriod } from "../../dist/layout/measure.js";
import { shiftedRows, shiftTable } from "../../dist/layout/shift-table.js";
import { closedForm, paperFormula } from "../../dist/layout/shifted.js";
import { records, vectors } from "../vectors/index.js";
import { layoutOf, pairSpan, span } from "./support.js";

const shifted = vectors("shifted");
const SURVEY = range(41).flatMap((n) => range(13).flatMap((k) => (k >= 2 && k <= n ? [[n, k]] : [])));

test("pools are placed as in the paper's figures", () => {
  for (const { n, k, groups, pairCount } of [shifted.figure3, shifted.figure4, ...shifted.formulaCases]) {
    assert.deepEqual(onePeriod(layoutOf("shifted", n, k)), groups);
    assert.deepEqual(pairSpan(groups, n), [pairCount, pairCount]);
  }
});

test("the paper's formula is balanced, uneven and colliding where the survey says", () => {
  for (const { n, k, period, pairMin, pairMax } of records(shifted.survey)) {
    const layout = paperFormula(n, k);
    assert.deepEqual([layout.period, ...pairSpan(onePeriod(layout), n)], [period, pairMin, pairMax], `${n}, ${k}`);
    assert.equal(layout.balanced, pairMin === pairMax);
  }
  assert.equal(SURVEY.length, shifted.survey.cases);
  assert.equal(SURVEY.filter(([n, k]) => paperFormula(n, k).balanced).length, shifted.survey.ideal);
  assert.deepEqual(
    SURVEY.filter(([n, k]) => new Set(paperFormula(n, k).holders(0)).size < k),
    shifted.survey.colliding,
  );
});

test("the closed form has the listed periods, samples and pair counts", () => {
  for (const { n, k, period, samples } of shifted.closedForm.cases) {
    assert.equal(closedForm(n, k).period, period);
    for (const [group, nodes] of samples) assert.deepEqual(closedForm(n, k).holders(group), nodes);
  }
  for (const { n, k, period, pairCount } of records(shifted.closedFormPeriods)) {
    assert.equal(closedForm(n, k).period, period);
    assert.equal((period * k * (k - 1)) / (n * (n - 1)), pairCount);
    if (period < 75_000) assert.deepEqual(pairSpan(onePeriod(closedForm(n, k)), n), [pairCount, pairCount]);
  }
});

test("shift tables have the listed rows and spread", () => {
  for (const { n, k, table } of shifted.shiftTables.cases) assert.deepEqual(shiftTable(n, k, table.length), table);
  for (const { n, k, rows, pairMin, pairMax } of records(shifted.shiftTableSpread)) {
    assert.deepEqual(pairSpan(onePeriod(shiftedRows(n, shiftTable(n, k, rows))), n), [pairMin, pairMax], `${n}, ${k}`);
  }
});

test("every shape of the survey gets distinct nodes, even slots and pair counts within one of their mean", () => {
  for (const [n, k] of SURVEY) {
    const groups = onePeriod(layoutOf("shifted", n, k));
    assert.ok(groups.length <= 4096 && groups.every((group) => new Set(group).size === k));
    for (const slot of range(k)) {
      assert.deepEqual(
        span(
          loads(
            groups.map((group) => [group[slot]]),
            n,
          ),
        ),
        [groups.length / n, groups.length / n],
      );
    }
    const mean = (groups.length * k * (k - 1)) / (n * (n - 1));
    assert.ok(
      pairSpan(groups, n).every((count) => Math.abs(count - mean) <= 1),
      `${n}, ${k}: ${pairSpan(groups, n)}`,
    );
  }
});

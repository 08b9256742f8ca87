import assert from "node:assert/strict";
import { test } from "node:test";
import { parseCode } from "../../dist/coding/code.js";
import { range } from "../../dist/coding/lists.js";
import { binomial } from "../../dist/layout/arithmetic.js";
import { arrayHoursToLoss, DISSERTATION_RATES } from "../../dist/planner/arrays.js";
import { survivableSets } from "../../dist/planner/grid-losses.js";
import { Chain, LOSS } from "../../dist/planner/markov.js";
import { blockUnavailability, pageUnavailability, rebuildSeconds, responseTimes } from "../../dist/planner/performance.js";
import { expectedBusiest, fullestCell } from "../../dist/planner/random-load.js";
import { subsets, survivors } from "../coding/support.js";
import { assertClose, records, vectors } from "../vectors/index.js";

const mttdl = vectors("mttdl");
const performance = vectors("performance");

function assertYears(row, ratesOfColumns) {
  ratesOfColumns.forEach((rates, column) => {
    const hours = arrayHoursToLoss(row.model, row.n, row.m ?? 1, { ...DISSERTATION_RATES, ...rates });
    const years = hours / (row.hoursPerYear ?? mttdl.rates.hoursPerYear);
    assertClose(years / row.years[column], 1, 1e-5, `${row.model} on ${row.n} strings, column ${column}`);
    assertClose(100 * (years / row.inPaper[column] - 1), row.deviationPercent[column], 0.01, `${row.model} against the paper`);
  });
}

test("mean times to data loss match tables 3.1, 4.2 and 5.2, with the stated deviations", () => {
  for (const row of mttdl.tables3_1and4_2.rows)
    assertYears(
      row,
      mttdl.rates.mu.map((mu) => ({ mu })),
    );
  for (const row of mttdl.table5_2.rows)
    assertYears(
      row,
      mttdl.table5_2.lambda.map((lambda) => ({ lambda, mu: 0 })),
    );
});

test("the solver stays exact when repair is far faster than failure", () => {
  const [fail, repair] = [1e-9, 100];
  const hours = new Chain().add(0, 1, fail).add(1, 2, fail).add(2, LOSS, fail).addRepair(repair).meanHoursToLoss();
  assertClose(hours / (repair ** 2 / fail ** 3), 1, 1e-9);
});

test("fatal sets of a grid are counted as in table 5.1, and as the codes decode", () => {
  for (const { n, failures, fatalSets, allSets, ...cells } of records(vectors("two-dimensional").table5_1)) {
    assert.deepEqual([binomial(n * n + 2 * n, failures), allSets - survivableSets(n)[failures]], [allSets, fatalSets]);
    assertClose(fatalSets / allSets, cells.static[0], 1e-10);
    assertClose(1 - (survivableSets(n)[failures] / allSets) ** 1000, cells.declustered[0], 1e-9);
  }
  const code = parseCode("grid2x2");
  const decoding = (size) => [...subsets(8, size)].filter((lost) => code.canDecode(survivors(code, lost))).length;
  assert.deepEqual(survivableSets(2), range(5).map(decoding));
});

test("rebuild times match table 11.2", () => {
  const { T, u0, uc } = performance.table11_2;
  for (const { organisation, W, N, M, seconds } of records(performance.table11_2)) {
    assertClose(rebuildSeconds((T * W) / N, M, u0, uc), seconds, 0.006, organisation);
  }
});

test("response times match chapter 10", () => {
  for (const { load, w, U, Rr, Rw } of records(performance.response)) {
    const times = responseTimes({ readsPerMs: (load * 2) / 3, updatesPerMs: load / 3, updateWidth: w, readMs: 12, writeMs: 24 });
    [times.utilisation, times.readMs, times.writeMs].forEach((value, index) => assertClose(value, [U, Rr, Rw][index], 1e-4));
  }
});

test("unavailability matches figure 12.1's formulas", () => {
  for (const [p, ...expected] of performance.unavailability.rows) {
    const copies = [2, 3].map((count) => blockUnavailability(count, count - 1, p));
    [blockUnavailability(5, 2, p), pageUnavailability(5, 2, p), ...copies].forEach((value, index) => {
      assertClose(value / expected[index], 1, 1e-6);
    });
  }
  const crossing = performance.unavailability.blockEqualsTwoCopiesAt;
  assert.deepEqual(
    [crossing - 1e-4, crossing + 1e-4].map((p) => blockUnavailability(5, 2, p) < p * p),
    [true, false],
  );
});

test("the busiest survivor under random permutations matches the ACATS paper's table 3", () => {
  const { objects, values } = vectors("acats").table3RandomExpectedMax;
  for (const column of range(5)) {
    const fullest = fullestCell(objects, column + 2);
    values.forEach((row, index) => assertClose(expectedBusiest(fullest, index + 2), row[column], 0.001));
  }
});

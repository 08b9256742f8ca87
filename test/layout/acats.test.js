import assert from "node:assert/strict";
import { test } from "node:test";
import { range, tabulate } from "../../dist/coding/lists.js";
import { Translation } from "../../dist/layout/acats.js";
import { loads, onePeriod, pairCounts } from "../../dist/layout/measure.js";
import { records, vectors } from "../vectors/index.js";
import { layoutOf, span } from "./support.js";

const acats = vectors("acats");
const placeOf = (position, m) => [Math.floor(position / m), position % m];

/** The most accesses that any survivor of any failure takes, in these rows. A lost spare is not rebuilt. */
function busiest(n, m, rows, spare) {
  const translation = new Translation(n, m);
  const counts = tabulate(n * m, () => new Array(n * m).fill(0));
  for (const row of range(rows)) {
    for (const stripe of range(m)) {
      const strings = tabulate(n, (logical) => translation.string(logical, row));
      const disks = strings.map((string) => string * m + translation.disk(string, stripe, row));
      for (const failed of spare ? disks.slice(0, -1) : disks) {
        for (const disk of disks) if (disk !== failed) counts[failed][disk]++;
      }
    }
  }
  return Math.max(...counts.flat());
}

test("pools are placed and rebuilt as in figures 2 and 3", () => {
  const { n, m, places } = acats.figure2;
  const layout = layoutOf("acats", n * m, n - 1, n);
  const stripe = (t, d) => [...layout.holders(t * m + d), layout.spare(t * m + d)].map((position) => placeOf(position, m));
  assert.deepEqual(
    tabulate(places.length, (t) => tabulate(m, (d) => stripe(t, d))),
    places,
  );
  for (const {
    t,
    reads,
    logical: [s, d],
  } of acats.figure3.objects) {
    assert.deepEqual(stripe(t, d)[s], acats.figure3.failed);
    assert.deepEqual(stripe(t, d).toSpliced(s, 1).sort(), reads.toSorted());
  }
});

test("equations 2 and 6 give the listed periods and samples", () => {
  for (const { n, m, value } of records(acats.table1Periods)) assert.equal(new Translation(n, m).rotation, value);
  for (const { n, m, s, d, t, equation2, equation6 } of records(acats.samples)) {
    const translation = new Translation(n, m);
    const place = (row) => [translation.string(s, row), translation.disk(translation.string(s, row), d, row)];
    assert.deepEqual([place(t % translation.rotation), place(t)], [equation2, equation6]);
  }
});

test("the busiest survivor takes the accesses of tables 2 and 4", () => {
  for (const { n, m, T, maxObjects0ToT, maxObjects0ToTMinus1 } of records(acats.table2)) {
    assert.deepEqual([busiest(n, m, T + 1, true), busiest(n, m, T, true)], [maxObjects0ToT, maxObjects0ToTMinus1]);
  }
  for (const { n, m, value } of records(acats.table4Max)) assert.equal(busiest(n, m, acats.table4Max.objects, false), value);
});

test("in a prime, a prime-power and a ring case, disks meet evenly across strings and never within one", () => {
  for (const [n, m] of [
    [6, 2],
    [7, 3],
    [5, 4],
    [4, 6],
  ]) {
    for (const width of [n, n - 1]) {
      const layout = layoutOf("acats", n * m, width, n);
      const counts = pairCounts(onePeriod(layout), n * m);
      const across = (layout.period * width * (width - 1)) / (n * m * (n - 1) * m);
      counts.forEach((row, a) =>
        assert.deepEqual(
          row,
          row.map((_, b) => (placeOf(a, m)[0] === placeOf(b, m)[0] ? 0 : across)),
        ),
      );
      if (width === n) continue;
      const spares = range(layout.period).flatMap((group) => (layout.holders(group).includes(0) ? [[layout.spare(group)]] : []));
      assert.equal(new Set(span(loads(spares, n * m).slice(m))).size, 1);
    }
  }
});

// Values from the papers that docs/papers.md lists. Each has a status: `printed` (published and reproduced),
// `corrected` (replaces a published error) or `computed` (derived from the formulas). `inPaper` is for comparison only.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";

export function vectors(name) {
  return JSON.parse(readFileSync(new URL(`${name}.json`, import.meta.url), "utf8"));
}

/** A table's rows as objects keyed by its column names. */
export function records({ columns, rows }) {
  return rows.map((row) => Object.fromEntries(columns.map((column, index) => [column, row[index]])));
}

export function assertClose(actual, expected, tolerance, what = "") {
  assert.ok(Math.abs(actual - expected) <= tolerance, `${what}: ${actual} is not within ${tolerance} of ${expected}`);
}

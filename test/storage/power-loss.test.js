// STREWN_POWER_SEEDS=5000 runs more seeds, and STREWN_POWER_FIRST_SEED=123 starts at another.

import { runTrial } from "./power/trial.js";
import assert from "node:assert/strict";
import { test } from "node:test";

const SEEDS = Number(process.env.STREWN_POWER_SEEDS ?? 100);
const FIRST_SEED = Number(process.env.STREWN_POWER_FIRST_SEED ?? 1);
const SITUATIONS = [
  "acknowledged changes",
  "power cuts",
  "cuts in a recovery",
  "cuts in a salvage",
  "salvages",
  "I/O errors",
  "reopenings",
  "turns of a full log",
  "checkpoints on request",
  "segments emptied",
  "segments removed",
];

test("power cuts, kills and I/O errors lose nothing that was acknowledged, and are not taken for damage", async (t) => {
  assert.ok(SEEDS >= 1 && FIRST_SEED >= 0, "STREWN_POWER_SEEDS and STREWN_POWER_FIRST_SEED take whole numbers");
  const seen = {};
  for (let seed = FIRST_SEED; seed < FIRST_SEED + SEEDS; seed++) await runTrial(seed, seen);
  t.diagnostic(JSON.stringify(seen));
  for (const what of SITUATIONS) assert.ok((seen[what] ?? 0) >= Math.floor(SEEDS / 10), `too few ${what}`);
});

test("a seed tells the same story each time", async () => {
  assert.deepEqual(await runTrial(FIRST_SEED), await runTrial(FIRST_SEED));
});

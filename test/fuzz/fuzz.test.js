import assert from "node:assert/strict";
import { test } from "node:test";
import { fuzz, TARGETS } from "./fuzz.js";

const SEEDS = { protobuf: 2000, frames: 400, "aws-chunked": 1000, xml: 1500, "commit-log": 100 };

for (const target of Object.keys(TARGETS)) {
  test(`fuzzed ${target}`, async () => {
    let accepted = 0;
    for (let seed = 0; seed < SEEDS[target]; seed++) if (await fuzz(target, seed)) accepted++;
    const share = accepted / SEEDS[target];
    assert.ok(share > 0.1 && share < 0.9, `both outcomes are common, but the share accepted is ${share}`);
  });
}

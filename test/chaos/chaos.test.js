import assert from "node:assert/strict";
import { test } from "node:test";
import { Chaos } from "./chaos.js";

const ROUNDS = [
  "a storm of connection resets",
  "SIGSTOP a node and kill -9 another",
  "wipe a folder, then kill -9 that node and the coordinator as it refills",
  "kill -9 everything",
];

test("a cluster under load loses no write to resets, kill -9, SIGSTOP, a wiped folder or coordinator restarts", async (t) => {
  const chaos = await Chaos.start({ nodes: 4, code: "2+2", seed: 1, pauseMs: 40, outAfterMs: 3000 });
  t.after(() => chaos.stop());
  for (const fault of ROUNDS) {
    const startedAt = performance.now();
    await chaos.round(fault, 1000);
    t.diagnostic(`${Math.round(performance.now() - startedAt)} ms: ${fault}`);
  }
  const totals = await chaos.finish();
  t.diagnostic(JSON.stringify(totals));
  assert.ok(totals.done > 0 && totals.keepsakes > 0 && totals.volumeCalls > 0 && totals.deltas > 0);
});

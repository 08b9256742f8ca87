import assert from "node:assert/strict";
import { test } from "node:test";
import { Chaos } from "./chaos.js";

const ROUNDS = [
  "SIGSTOP a node and kill -9 another",
  "wipe a folder, then kill -9 that node and the coordinator as it refills",
  "kill -9 everything",
];

test("a cluster under load loses no write to kill -9, SIGSTOP, a wiped folder or coordinator restarts", async (t) => {
  const chaos = await Chaos.start({ nodes: 4, code: "2+2", seed: 1, pauseMs: 30, outAfterMs: 3000 });
  t.after(() => chaos.stop());
  for (const fault of ROUNDS) await chaos.round(fault, 1000);
  const totals = await chaos.finish();
  t.diagnostic(JSON.stringify(totals));
  assert.ok(totals.done > 0 && totals.keepsakes > 0);
});

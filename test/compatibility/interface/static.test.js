import assert from "node:assert/strict";
import { test } from "node:test";
import { ROOT } from "../../cli/support.js";
import { commandsWithJson } from "./kinds/cli.js";
import { isRunOf, RUNS } from "./kinds/json.js";
import { Snapshots } from "./snapshot.js";
import { STATIC_KINDS } from "./static.js";

for (const [kind, extract] of Object.entries(STATIC_KINDS)) {
  test(`the ${kind} interface keeps every release, and matches its snapshot`, async () => {
    new Snapshots().check(await extract(ROOT), [kind]);
  });
}

test("every command that has --json is run for its facts", async () => {
  const runs = Object.values(RUNS).flat();
  const missed = (await commandsWithJson(ROOT)).filter((command) => !runs.some((run) => isRunOf(command, run)));
  assert.deepEqual(missed, [], `add ${missed.join(", ")} to RUNS in kinds/json.js, and run "npm run interface"`);
});

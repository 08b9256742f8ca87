import { test } from "node:test";
import { ROOT } from "../../cli/support.js";
import { RUNNING_KINDS, runningFacts } from "./running.js";
import { Snapshots } from "./snapshot.js";

test("JSON output, exit codes, HTTP routes and metrics keep every release, and match their snapshot", async () => {
  new Snapshots().check(await runningFacts(ROOT), RUNNING_KINDS);
});

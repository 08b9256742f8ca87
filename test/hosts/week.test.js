import assert from "node:assert/strict";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { launch, scratch, succeeds } from "../cli/support.js";
import { skipUnlessMounting, skipWithout } from "../support/tools.js";

const skip = skipWithout("ip", "tcpdump") || skipUnlessMounting();
/** Whatever the script starts, mounts or wires ends with it. */
const ISOLATED = ["--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"];

test("hosts in network namespaces get through an operator's week, and lose no write", { skip }, async (t) => {
  const script = fileURLToPath(new URL("week.js", import.meta.url));
  const week = launch("unshare", [...ISOLATED, process.execPath, script, scratch(t)], {
    killSignal: "SIGKILL",
    timeout: 840_000,
  });
  const { stdout } = await succeeds(week);
  assert.match(stdout, /the week is over/);
  t.diagnostic(stdout);
});

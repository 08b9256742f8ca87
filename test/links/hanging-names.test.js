import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { scratch } from "../storage/support.js";
import { skipUnlessMounting, skipWithout } from "../support/tools.js";

const PROGRAM = fileURLToPath(new URL("hanging-names.js", import.meta.url));
const SET_UP = 'ip link set lo up && for f in resolv.conf nsswitch.conf; do mount --bind $f /etc/$f || exit; done && exec "$@"';

test("names that hang hold up no other connection, and no exit", { skip: skipUnlessMounting() || skipWithout("ip") }, (t) => {
  const cwd = scratch(t);
  // getaddrinfo would wait for longer than this test does.
  writeFileSync(join(cwd, "resolv.conf"), "nameserver 127.0.0.1\nsearch test\noptions timeout:30 attempts:5\n");
  writeFileSync(join(cwd, "nsswitch.conf"), "hosts: files dns\n");
  const args = ["--net", "--mount", "sh", "-c", SET_UP, "sh", process.execPath, PROGRAM];
  const { status, stdout, stderr } = spawnSync("unshare", args, {
    cwd,
    encoding: "utf8",
    timeout: 30_000,
    killSignal: "SIGKILL",
  });
  assert.equal(status, 0, stderr);
  assert.deepEqual(JSON.parse(stdout), { grpc: "gateway", pages: "answered", etcd: "answered" });
});

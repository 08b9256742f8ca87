// Other systems, as far as a false process.platform shows them.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import { TestCluster } from "../support/cluster.js";
import { cli, filesIn, scratch } from "./support.js";

/** Level's addon is loaded for the real system, but not on "Windows", where no command may need it. */
function on(platform, cwd, env) {
  const keepReal = platform === "win32" ? "" : "const real = os.platform(); os.platform = () => real;";
  const fake = `import os from "node:os"; ${keepReal} Object.defineProperty(process, "platform", { value: "${platform}" });`;
  return cli({ cwd, env: { ...env, NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(fake)}` } });
}

async function outputOnceReady(t, running, ready) {
  t.after(() => running.child.kill("SIGKILL"));
  await running.untilOutput(ready);
  running.child.kill("SIGTERM");
  return running.ended;
}

test("on Windows the commands that keep data refuse, point to WSL or Docker, and write nothing", async (t) => {
  const cwd = scratch(t);
  for (const line of ["serve --dir data --disk disk", "node --dir data", "coordinator --dir data", "dev", "demo"])
    await on("win32", cwd).fails(line, 1, /does not run on Windows.*WSL 2 or Docker/);
  assert.deepEqual(readdirSync(cwd), []);
});

test("on Windows a client stores and fetches a folder, and a gateway starts", async (t) => {
  const cluster = await TestCluster.start({ t, nodes: 1, pools: { default: "x1" } });
  const cwd = scratch(t, { "in/sub/file": "hello" });
  const strewn = on("win32", cwd, { STREWN_ADDRESS: cluster.address });
  await strewn.ok("put -r default/tree in");
  await strewn.ok("get -r default/tree out");
  assert.deepEqual(filesIn(cwd), { "in/sub/file": "hello", "out/sub/file": "hello" });
  await outputOnceReady(t, strewn.start(`gateway --listen 127.0.0.1:0 --coordinator ${cluster.address}`), /"serving"/);
});

test("on macOS, and not on Linux, what keeps data warns of power cuts and then serves", async (t) => {
  const WARNING = /on macOS .* can lose acknowledged writes/;
  const cwd = scratch(t);
  const cluster = await TestCluster.start({ t, nodes: 0, pools: {} });
  const logOf = async (platform, line) =>
    (await outputOnceReady(t, on(platform, cwd).start(`${line} --listen 127.0.0.1:0`), /"serving"/)).stdout;
  assert.match(await logOf("darwin", `node --dir node --coordinator ${cluster.address}`), WARNING);
  assert.match(await logOf("darwin", "coordinator --dir coordinator"), WARNING);
  assert.doesNotMatch(await logOf("linux", "coordinator --dir coordinator"), WARNING);
  const dev = on("darwin", cwd).start("dev --nodes 1 --port 0");
  assert.match((await outputOnceReady(t, dev, /Ctrl-C/)).stderr, WARNING);
});

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { bytesFor } from "../support/data.js";
import { cli, filesIn, isAlive, launch, loggedPids, ROOT, scratch, succeeds } from "./support.js";

const FILES = { "mine/large": bytesFor(1, 9e6), "mine/sub/ü.txt": "hello", "mine/empty": "" };

function demoFolders(temporary) {
  return readdirSync(temporary).filter((name) => name.startsWith("strewn-demo-"));
}

/** Resolves to the servers' process ids, once they all run. */
async function serversOf(demo, temporary) {
  await demo.untilOutput(/2\. Store/);
  return loggedPids(join(temporary, demoFolders(temporary)[0]));
}

test("npm run demo -- FOLDER: nine nodes lose two, heal, lose two more, and lose nothing", async (t) => {
  const [cwd, temporary] = [scratch(t, FILES), scratch(t)];
  const before = filesIn(cwd);
  const demo = launch("npm", ["--prefix", ROOT, "run", "demo", "--", "mine", "--nodes", "9"], {
    cwd,
    env: { TMPDIR: temporary },
  });
  const pids = await serversOf(demo, temporary);
  const { stdout } = await succeeds(demo);
  assert.match(
    stdout,
    /Stored 3 files \(8\.58 MiB\)[^]*Kill 2 nodes[^]*Rebuilt [\d.]+ MiB[^]*Kill 2 more nodes[^]*4 of 9 nodes are dead/,
  );
  assert.equal(stdout.match(/Read 3 files \(8\.58 MiB\).* Every byte matches/g).length, 2);
  assert.equal(stdout.match(/^ +node\d .*%.*%/gm).length, 7, "a share for each survivor");
  assert.deepEqual([pids.length, pids.filter(isAlive), demoFolders(temporary)], [10, [], []]);
  assert.deepEqual(filesIn(cwd), before);
});

test("Ctrl-C ends the demo, and leaves no process or file", async (t) => {
  const [cwd, temporary] = [scratch(t, FILES), scratch(t)];
  const demo = cli({ cwd, env: { TMPDIR: temporary } }).start("demo mine --nodes 4", { detached: true });
  const pids = await serversOf(demo, temporary);
  process.kill(-demo.child.pid, "SIGINT");
  const { code, stderr } = await demo.ended;
  assert.deepEqual([code, stderr, pids.length, pids.filter(isAlive), readdirSync(temporary)], [130, "", 5, [], []]);
});

test("the demo refuses a folder that is missing or empty", async (t) => {
  const strewn = cli({ cwd: scratch(t) });
  await strewn.fails("demo absent", 2, /cannot read the folder .*absent/);
  await strewn.fails("demo .", 2, /no file to read/);
});

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { appendFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { launch, MAIN, scratch } from "../cli/support.js";
import { TestCluster } from "../support/cluster.js";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { skipUnlessMounting } from "../support/tools.js";
import { until } from "../support/wait.js";

const SIZES = [100, 20_000, 300_000];

function takeAllRoom(file) {
  assert.throws(() => appendFileSync(file, Buffer.alloc(65 << 20)), { code: "ENOSPC" });
}

test(
  "a node whose disk another program fills loses nothing, and returns when there is room",
  { skip: skipUnlessMounting() },
  async (t) => {
    const disk = mkdtempSync(join(tmpdir(), "strewn-disk-"));
    execFileSync("mount", ["-t", "tmpfs", "-o", "size=64m", "strewn-test", disk]);
    t.after(() => execFileSync("sh", ["-c", 'umount --lazy "$0" && rmdir "$0"', disk]));
    const dir = join(disk, "node");
    mkdirSync(dir);
    const node = (index) => ({ capacityBytes: 1 << 30, ...(index === 0 && { dir }) });
    const cluster = await TestCluster.start({ t, nodes: 3, node, pools: { default: "2+1" } });
    const [cramped, other] = cluster.nodes;
    const pool = cluster.pool();
    const failures = () => readFileSync(cramped.logFile, "utf8").split("the store has failed").length - 1;

    const stored = new Map();
    let count = 0;
    const putEachSize = () =>
      Promise.all(
        SIZES.map(async (size) => {
          const key = `key${count++}`;
          await pool.put(key, bytesFor(key, size)).then(
            () => stored.set(key, size),
            (error) => assert.equal(error.code, "NO_SPACE"),
          );
        }),
      );
    for (const isKilled of [false, true]) {
      for (let round = 0; round < 5; round++) await putEachSize();
      const before = failures();
      await until("the node's store has failed", async () => {
        // Each time, since the node frees what room it can.
        takeAllRoom(join(disk, "filler"));
        await putEachSize();
        return failures() > before;
      });
      await putEachSize();
      if (isKilled) await cramped.kill();
      rmSync(join(disk, "filler"));
      if (isKilled) await cramped.start();
      await cluster.untilStatus(
        "all is well",
        ({ health, nodes }) => health === "healthy" && nodes.every(({ state }) => state === "up"),
      );
    }

    assert.doesNotMatch(readFileSync(cramped.logFile, "utf8"), /the disk is damaged/);
    assert.ok(stored.size >= 30);
    await other.kill();
    for (const [key, size] of stored) assertSameBytes((await pool.get(key)).body, bytesFor(key, size), key);
  },
);

test("a server whose log cannot be written serves all the same", { skip: process.platform !== "linux" }, async (t) => {
  const cluster = await TestCluster.start({ t, nodes: 0, pools: {} });
  const node = ["node", "--dir", scratch(t), "--listen", "127.0.0.1:0", "--coordinator", cluster.address];
  const { child, ended } = launch("sh", ["-c", 'exec "$@" >/dev/full', "sh", process.execPath, MAIN, ...node]);
  try {
    await cluster.untilStatus("the node has registered", ({ nodes }) => nodes.length === 1);
    await cluster.client.createPool("default", { code: "x1" });
    await cluster.pool().put("key", "value");
  } finally {
    child.kill("SIGTERM");
  }
  assert.equal((await ended).code, 0);
});

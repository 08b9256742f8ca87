import assert from "node:assert/strict";
import { fork } from "node:child_process";
import { once } from "node:events";
import { after, before, test } from "node:test";
import { inParallel } from "../../dist/base/concurrency.js";
import { writeExtent } from "../../dist/model/objects/extents.js";
import { retire } from "../../dist/model/head.js";
import { Sweeper } from "../../dist/model/sweeper.js";
import { fill, TestCluster } from "../support/cluster.js";
import { bytesUnder, filesUnder } from "../support/damage.js";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { until } from "../support/wait.js";

const MIB = 1 << 20;

let cluster;
let pool;
before(async () => {
  const settings = { graceMs: 3000, uploadExpiryMs: 3000 };
  cluster = await TestCluster.start({ nodes: 3, node: () => ({ capacityBytes: 40 * MIB }), pools: { default: "2+1" }, settings });
  pool = cluster.pool();
});
after(() => cluster.stop());

const untilStored = (bytes) => cluster.untilStatus(`${bytes} bytes are stored`, ({ pools }) => pools[0].storedBytes === bytes);
/** The nodes give a page's space back some time after the pool has stopped counting it. */
const untilNodesUseUnder = (bytes) =>
  cluster.untilStatus(`each node uses under ${bytes} bytes`, ({ nodes }) => nodes.every(({ usedBytes }) => usedBytes < bytes));

test("a client that dies half-way through overwriting a large object leaves the old value, and no garbage", async () => {
  await pool.put("large", bytesFor("old", 6 * MIB));
  const client = fork(new URL("stalling-client.js", import.meta.url), [cluster.address, "large"]);
  await once(client, "message");
  client.kill("SIGKILL");
  assert.ok((await cluster.client.status()).pools[0].storedBytes > 10 * MIB);
  await untilStored(6 * MIB);
  assertSameBytes((await pool.get("large")).body, bytesFor("old", 6 * MIB));
});

test("a slow reader outlasts the grace period of a deleted object", async () => {
  await pool.put("slow", bytesFor("slow", 30 * MIB));
  const chunks = (await pool.stream("slow"))[Symbol.asyncIterator]();
  const read = [(await chunks.next()).value];
  await pool.delete("slow");
  await pool.delete("large");
  await untilStored(30 * MIB);
  for await (const chunk of chunks) read.push(chunk);
  assertSameBytes(Buffer.concat(read), bytesFor("slow", 30 * MIB));
  await untilStored(0);
});

test("a body's grace starts when it is replaced, also if it is as long as its upload's note was", () => {
  let now = 0;
  const sweeper = new Sweeper({ clock: { elapsed: () => now, now: () => now } });
  const note = { uploadId: "u", lifetimeMs: 60_000, renewals: 1, startedAtMs: 1 };
  assert.equal(sweeper.hasRunOut(note), false);
  now += 3_600_000;
  const [grace] = retire({ uploads: [], retired: [] }, "u", 60_000).retired;
  assert.equal(sweeper.hasRunOut(grace), false);
  now += 60_000;
  assert.equal(sweeper.hasRunOut(grace), true);
});

test("a disk fills: writes get NO_SPACE, reads and deletes go on, and writes resume when there is room", async () => {
  await untilNodesUseUnder(MIB);
  let stored = 0;
  const fillUp = async () => {
    for (; stored < 100; stored++) await pool.put(`full${stored}`, bytesFor(stored, 2 * MIB));
  };
  await assert.rejects(fillUp, { code: "NO_SPACE", message: /node\d/ });
  assert.ok(stored > 15);
  await assert.rejects(pool.stat(`full${stored}`), { code: "NOT_FOUND" });
  assertSameBytes((await pool.get("full1")).body, bytesFor(1, 2 * MIB));
  for (let index = 0; index < stored; index += 2) await pool.delete(`full${index}`);
  await until("there is room again", () => pool.put("room", bytesFor("room", 8 * MIB)));
  for (let index = 1; index < stored; index += 2)
    assertSameBytes((await pool.get(`full${index}`)).body, bytesFor(index, 2 * MIB));
  await untilStored(Math.floor(stored / 2) * 2 * MIB + 8 * MIB);
  await untilNodesUseUnder(32 * MIB);
});

test("after everything is deleted, disk use falls back to near empty", async () => {
  await fill(pool, 300, (index) => index * 100);
  const volume = await pool.createVolume("volume", { size: 1 << 30 });
  await volume.write(12345, bytesFor("volume", MIB));
  await cluster.client.createPool("doomed", { code: "x3" });
  await fill(cluster.pool("doomed"), 20, () => 100_000);
  // Blocks that no head has ever noted, as when they arrive after their upload was swept.
  const stray = { pool: await pool.entry(), owner: "onobody", uploadId: "ustray" };
  await writeExtent(cluster.client.session, stray, "", [bytesFor("stray", MIB)], {});

  const keys = [];
  for await (const { key } of pool.list()) keys.push(key);
  await inParallel(keys, 16, (key) => pool.delete(key));
  await pool.deleteVolume("volume");
  await cluster.client.deletePool("doomed");
  await cluster.client.configure({ uploadExpiryMs: 1000 });
  await until("the folders are near empty", () => {
    for (const { dir } of cluster.nodes) assert.ok(bytesUnder(dir) < 300_000, `${bytesUnder(dir)} bytes in ${filesUnder(dir)}`);
    return true;
  });
  assert.equal((await cluster.untilHealthy()).pools[0].blocks, 0);
});

// The tests follow one cluster through its life, in order.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { fill, TestCluster } from "../support/cluster.js";
import { spoilPage } from "../support/damage.js";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { skipUnlessLong } from "../support/tools.js";
import { until } from "../support/wait.js";
import { cli } from "./support.js";

const cluster = await TestCluster.start({ t: { after }, nodes: 4, pools: { default: "x3" } });
const strewn = cli({ env: { STREWN_ADDRESS: cluster.address } });
const check = await fill(cluster.pool(), 40, () => 20_000);

async function keysOf(pool) {
  const keys = [];
  for await (const { key } of cluster.pool(pool).list()) keys.push(key);
  return keys;
}

test("pool create and ls", async () => {
  assert.match((await strewn.ok("pool create fast --code 2+1 --layout shifted")).stdout, /code 2\+1, layout shifted[^]*note: /);
  assert.deepEqual(await strewn.json("pool ls"), await cluster.client.listPools());
  assert.match((await strewn.ok("pool ls")).stdout, /^fast +2\+1 +shifted/m);
});

test("bench reports rates and percentiles, and deletes its keys", async () => {
  const { put, get, size, elapsedMs } = await strewn.json(
    "bench --pool fast --size 2KiB --depth 4 --keys 20 --read-share 60% --duration 1s",
  );
  assert.equal(size, 2048);
  assert.ok(elapsedMs >= 1000);
  for (const { count, errors, perSecond, bytesPerSecond, latencyMs } of [put, get]) {
    const { p50, p90, p99, max } = latencyMs;
    assert.ok(count > 0 && errors === 0 && 0 < p50 && p50 <= p90 && p90 <= p99 && p99 <= max, JSON.stringify(latencyMs));
    assert.deepEqual([perSecond, bytesPerSecond], [(1000 * count) / elapsedMs, perSecond * size]);
  }
  assert.deepEqual(await keysOf("fast"), []);
});

test("bench deletes its keys on Ctrl-C too", async () => {
  const { child, ended } = strewn.start("bench --pool fast --read-share 0 --keys 50 --duration 5m");
  await until("it has stored something", async () => (await keysOf("fast")).length > 0);
  child.kill("SIGINT");
  assert.equal((await ended).code, 130);
  assert.deepEqual(await keysOf("fast"), []);
});

test("pool rm --force erases a pool that has only a volume", async () => {
  await cluster.pool("fast").createVolume("disk", { size: 1000 });
  await strewn.fails("pool rm fast", 1, /not empty/);
  await strewn.ok("pool rm fast --force");
  assert.equal((await strewn.ok("ls")).stdout, "default\n");
});

test("config changes only what it is given", async () => {
  const before = await cluster.client.configure();
  const changed = await strewn.json("config --rebuild-rate 500MiB/s --rebuild-parallelism 3 --scrub-interval never");
  assert.deepEqual(changed, { ...before, rebuildBytesPerSecond: 500 << 20, rebuildParallelism: 3, scrubIntervalMs: 0 });
  assert.match((await strewn.ok("config")).stdout, /--rebuild-rate +500 MiB\/s[^]*--scrub-interval +never/);
});

test("locate, scrub and salvage on a healthy cluster", async () => {
  await cluster.untilHealthy();
  const holders = (await cluster.holdersOf("key1")).map(({ name }) => name);
  assert.match((await strewn.ok("locate default/key1")).stdout, new RegExp(`head .* ${holders.join(" ")}\n`));
  assert.match((await strewn.ok("scrub default")).stdout, /^checked 2\.\d+ MiB in .*: no bad pages/);
  assert.match((await strewn.ok("salvage")).stdout, /nothing to salvage/);
});

test("drain returns at once if told to, can be cancelled, and else waits until the node is empty", async () => {
  const node4 = async () => (await cluster.client.status()).nodes.find(({ name }) => name === "node4");
  await strewn.fails("drain node9", 3, /no node "node9"/);
  await strewn.ok("drain node4 --no-wait");
  assert.equal((await node4()).draining, true);
  await strewn.ok("drain node4 --cancel");
  assert.equal((await node4()).draining, false);
  assert.deepEqual(await strewn.json("drain node4"), { node: "node4", state: "drained" });
  assert.equal((await node4()).slots, 0);
  await cluster.node("node4").kill();
  await check();
  await strewn.fails("drain node3", 1, /cannot be drained/);
});

test("status --watch follows a failure, and scrub then fails", async () => {
  const watch = strewn.start("status --watch --json --interval 200ms");
  await watch.untilOutput(/"health":"healthy"/);
  await cluster.node("node3").kill();
  await watch.untilOutput(/"health":"degraded"/);
  watch.child.kill("SIGINT");
  const { code, stdout } = await watch.ended;
  assert.deepEqual([code, JSON.parse(stdout.trim().split("\n").at(-1)).health], [0, "degraded"]);
  assert.match((await strewn.ok("status")).stdout, /^degraded: [^]*^default +x3 .* \d+ degraded$/m);
  await strewn.fails("scrub", 1, /could not be checked in full/);
});

test("salvage --dry-run changes nothing, and salvage restarts the pool", async () => {
  await cluster.node("node2").kill();
  await Promise.all([cluster.addNode(), cluster.addNode()]);
  await cluster.untilStatus("both are down", ({ nodes }) =>
    nodes.every(({ name, state }) => !/[23]/.test(name) || state !== "up"),
  );
  assert.match((await strewn.ok("salvage --dry-run")).stdout, /pool default: would restart \d+ groups\nwarning: /);
  assert.equal((await strewn.json("status")).health, "unavailable");
  assert.match((await strewn.ok("salvage default")).stdout, /pool default: restarted \d+ groups/);
  await cluster.untilStatus("it serves", ({ health }) => health !== "unavailable");
  await check();
});

test("the drain of a dead node fails while it alone has pages that are needed", { skip: skipUnlessLong }, async (t) => {
  const small = await TestCluster.start({ t, nodes: 4, pools: { default: "2+1" } });
  const bytes = bytesFor("key", 100_000);
  await small.pool().put("key", bytes);
  const [dead, spoilt] = await small.holdersOf("key");
  spoilPage(spoilt, bytes.subarray(bytes.length / 2));
  await small.lose(dead);
  await strewn.fails(`drain ${dead.name} --address ${small.address}`, 5, /keep its folder/);
  await dead.start();
  await small.untilHealthy();
  assertSameBytes((await small.pool().get("key")).body, bytes);
});

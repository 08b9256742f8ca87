// Nodes that go away and come back, in one cluster that must be healthy again after each.
import assert from "node:assert/strict";
import { renameSync, rmSync } from "node:fs";
import { after, afterEach, before, test } from "node:test";
import { inParallel } from "../../dist/base/concurrency.js";
import { groupOfName } from "../../dist/protocol/header.js";
import { nodeRequest } from "../../dist/protocol/messages.js";
import { Round } from "../../dist/protocol/proposer/round.js";
import { fill, TestCluster } from "../support/cluster.js";
import { until } from "../support/wait.js";

let cluster;
let check;
before(async () => {
  cluster = await TestCluster.start();
  check = await fill(cluster.pool(), 100, (index) => (index % 25 === 0 ? 5 << 20 : index * 911));
});
afterEach(async () => {
  await cluster.untilStatus("all are back", ({ nodes }) => nodes.filter(({ state }) => state === "up").length === 7);
  await cluster.untilHealthy();
  await check();
});
after(() => cluster.stop());

async function placeOf(key) {
  const pool = await cluster.pool().entry();
  return cluster.client.session.proposer.place({ pool: pool.id, group: groupOfName(`o${key}`, pool.groups) });
}

/** Whether any holder has a header for the key, be it only a tombstone. */
async function isOnRecord(key) {
  const { proposer } = cluster.client.session;
  const { view } = await placeOf(key);
  const round = new Round(proposer, view, `o${key}`);
  for (const holder of view.slots) round.ask(holder, { read: {} });
  await round.until(proposer.within(5000), () => false);
  if (round.replies.length < view.slots.length) await proposer.maps.refresh();
  return round.replies.length < view.slots.length || round.replies.some(({ state }) => state.header);
}

test("a returning node catches up on what it missed, and not on what it holds", async () => {
  await fill(cluster.pool(), 1500, () => 10, "many");
  await cluster.untilHealthy();
  const [absent] = cluster.nodes;
  await absent.kill();
  const checkMissed = await fill(cluster.pool(), 10, () => 1000, "missed");
  const before = (await cluster.client.status()).nodes;
  await absent.start();
  // A status asks all nodes several times while one is behind, so ask that one alone until it is not.
  await until("it has its pages", async () => {
    const { maps, network } = cluster.client.session.proposer;
    const { number } = maps.current().nodes.find(({ name }) => name === absent.name);
    const { report } = await network.call(number, nodeRequest({ survey: {} }));
    return report.counters.rebuildWrittenBytes > 0 && report.groups.every(({ lacking }) => !lacking);
  });
  let looks = 0;
  const { nodes } = await cluster.untilStatus("it has caught up", ({ health }) => ++looks && health === "healthy");
  const { rebuildWrittenBytes } = nodes.find(({ name }) => name === absent.name).counters;
  assert.ok(rebuildWrittenBytes > 0 && rebuildWrittenBytes <= 10 * 250, `${rebuildWrittenBytes} bytes of pages`);
  const requestsTo = (status) =>
    status.reduce((sum, { name, counters }) => sum + (name === absent.name ? 0 : counters.requests), 0);
  // Less what status asked. It holds over 1,300 blocks in over 400 groups, so one request for each of either would show.
  const requests = requestsTo(nodes) - requestsTo(before) - 6 * looks;
  assert.ok(requests < 400, `${requests} requests`);
  await checkMissed();
});

test("three holders of one group restart together", async () => {
  const holders = (await cluster.holdersOf("key1")).slice(0, 3);
  await Promise.all(holders.map((node) => node.kill()));
  await until("one of their slots is given away", async () => {
    await cluster.client.listPools();
    const { view } = await placeOf("key1");
    return view.formers.length > 0;
  });
  await Promise.all(holders.map((node) => node.start()));
});

test("two nodes swap folders", async () => {
  const [a, b] = cluster.nodes.slice(1);
  await Promise.all([a.kill(), b.kill()]);
  for (const [from, to] of [
    [a.dir, `${a.dir}.swap`],
    [b.dir, a.dir],
    [`${a.dir}.swap`, b.dir],
  ])
    renameSync(from, to);
  await Promise.all([a.start(), b.start()]);
  assert.deepEqual([a.name, b.name], ["node3", "node2"]);
});

test("a node returns with its old disk after deletes, rebuild and purge, and nothing comes back", async () => {
  const doomed = Array.from({ length: 20 }, (_, index) => `doomed${index}`);
  await fill(cluster.pool(), doomed.length, () => 30_000, "doomed");
  const old = cluster.nodes[3];
  await cluster.lose(old);
  await inParallel(doomed, 8, (key) => cluster.pool().delete(key));
  await cluster.untilHealthy();
  for (const key of doomed) await until(`${key} is purged`, async () => !(await isOnRecord(key)));
  await old.start();
  const assertGone = () => inParallel(doomed, 8, (key) => assert.rejects(cluster.pool().get(key), { code: "NOT_FOUND" }));
  await assertGone();
  // A cluster is also healthy while a node without slots is taken for down.
  await cluster.untilStatus("it holds its share again", ({ nodes }) => nodes.find(({ name }) => name === old.name).slots > 300);
  await cluster.untilHealthy();
  await assertGone();
  for await (const { key } of cluster.pool().list({ prefix: "doomed" })) assert.fail(`${key} is back`);
});

test("a node returns with an empty folder, and is killed again in mid-rebuild", async () => {
  const wiped = cluster.nodes[4];
  await cluster.client.configure({ rebuildBytesPerSecond: 200_000 });
  await wiped.kill();
  rmSync(wiped.dir, { recursive: true });
  await wiped.start();
  const isFilling = ({ nodes, health }) => health === "rebuilding" && nodes.at(-1).counters.rebuildWrittenBytes > 0;
  const { nodes } = await cluster.untilStatus("it is being filled", isFilling);
  assert.deepEqual(
    nodes.filter(({ name }) => name.startsWith(wiped.name)).map(({ state }) => state),
    ["out", "up"],
  );
  await wiped.kill();
  await check();
  await wiped.start();
  await cluster.client.configure({ rebuildBytesPerSecond: 0 });
});

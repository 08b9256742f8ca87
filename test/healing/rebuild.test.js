import assert from "node:assert/strict";
import { test } from "node:test";
import { fill, TestCluster } from "../support/cluster.js";
import { startLoad } from "../support/history-load.js";
import { skipUnlessLong } from "../support/tools.js";

const sizeOf = (index) => (index % 50 === 0 ? 5 << 20 : index * 311);
const busiestOverMean = (values) => Math.max(...values) / (values.reduce((a, b) => a + b) / values.length);

// In CI the test of the demo does the same.
test("nine nodes with 4+2 lose two, heal untouched, lose two more, and lose nothing", { skip: skipUnlessLong }, async (t) => {
  const cluster = await TestCluster.start({ t, nodes: 9, outAfterMs: 3000 });
  const check = await fill(cluster.pool(), 150, sizeOf);
  await Promise.all([cluster.nodes[0].kill(), cluster.nodes[5].kill()]);
  await cluster.untilStatus("both are out", ({ nodes }) => nodes.filter(({ state }) => state === "out").length === 2);
  const { rebuild } = await cluster.untilHealthy();
  assert.equal(rebuild.shares.filter(({ readBytes, writtenBytes }) => readBytes > 0 && writtenBytes > 0).length, 7);
  await Promise.all([cluster.nodes[2].kill(), cluster.nodes[7].kill()]);
  await check();
  const { health, lost } = await cluster.untilStatus("it says what is missing", ({ warnings }) =>
    /add a node/.test(warnings.join()),
  );
  assert.notEqual(health, "healthy");
  assert.deepEqual(lost, []);
  await check();
});

test("x3 loses one node at a time down to two, and salvage restarts it from the last", async (t) => {
  const cluster = await TestCluster.start({ t, nodes: 5, pools: { default: "x3" } });
  const check = await fill(cluster.pool(), 100, sizeOf);
  for (const node of cluster.nodes.slice(0, 2)) {
    await cluster.lose(node);
    await cluster.untilHealthy();
  }
  await assert.rejects(cluster.client.drain("node5"), { code: "REFUSED", message: /cannot be drained/ });
  await cluster.nodes[2].kill();
  await check();

  await cluster.lose(cluster.nodes[2], cluster.nodes[3]);
  const stuck = await cluster.client.salvage();
  assert.deepEqual(stuck.pools[0].restartedGroups, [], "one node cannot make a quorum");
  await Promise.all([cluster.addNode(), cluster.addNode()]);
  const stopped = await cluster.client.status();
  assert.equal(stopped.health, "unavailable");
  assert.match(stopped.warnings.join(), /strewn salvage/);
  const rehearsal = await cluster.client.salvage({ dryRun: true });
  assert.equal((await cluster.client.status()).epoch, stopped.epoch);
  assert.deepEqual(await cluster.client.salvage(), rehearsal);
  assert.equal(rehearsal.pools[0].restartedGroups.length, stopped.pools[0].groups);
  assert.match(rehearsal.pools[0].warning, /gone/);
  await cluster.untilHealthy();
  await cluster.nodes[4].kill();
  await check();
});

test("a rebuild is even, obeys a rate set while it runs, and resumes after restarts", async (t) => {
  const cluster = await TestCluster.start({ t, settings: { rebuildBytesPerSecond: 500_000 } });
  const check = await fill(cluster.pool(), 1, () => 84 << 20);
  await cluster.lose(cluster.nodes[6]);
  const { rebuild } = await cluster.untilStatus("it is under way", ({ rebuild }) => rebuild.doneBytes > 0 && rebuild.leftMs > 0);
  assert.ok(rebuild.active && rebuild.leftBytes > rebuild.doneBytes);
  await cluster.coordinator.kill();
  await cluster.coordinator.start();
  await cluster.client.configure({ rebuildBytesPerSecond: 0, rebuildParallelism: 8 });
  const survivors = (await cluster.untilHealthy()).nodes.filter(({ state }) => state === "up");
  for (const counter of ["rebuildReadBytes", "rebuildWrittenBytes"]) {
    assert.ok(
      busiestOverMean(survivors.map(({ counters }) => counters[counter])) <= 1.1,
      JSON.stringify(survivors.map(({ counters }) => counters[counter])),
    );
  }
  await Promise.all([cluster.nodes[0].kill(), cluster.nodes[1].kill()]);
  await check();
});

test("an eighth node takes its fair share and no more, and histories stay linearizable through growth and drain", async (t) => {
  const cluster = await TestCluster.start({ t });
  const check = await fill(cluster.pool(), 1, () => 30 << 20);
  const load = startLoad([cluster.pool(), (await cluster.connect()).pool("default")], { clients: 4, keys: 40, pauseMs: 10 });
  t.after(load.stop);
  await load.progress(50);
  const before = await cluster.client.status();
  await cluster.addNode();
  const grown = await cluster.untilHealthy();
  const slotsOf = ({ nodes }, name) => nodes.find((node) => node.name === name)?.slots ?? 0;
  const fairShare = (before.pools[0].groups * 6) / 8;
  assert.ok(Math.abs(slotsOf(grown, "node8") / fairShare - 1) <= 0.1, `${slotsOf(grown, "node8")} slots against ${fairShare}`);
  await cluster.client.listPools();
  const moved = cluster.client.session.proposer.maps.current().pools[0].exceptions.flatMap(({ slots }) => slots);
  assert.ok(
    moved.every(({ node }) => node === 7),
    "nothing moves between the old nodes",
  );

  await cluster.client.drain("node3");
  await cluster.untilStatus("node3 is empty", (status) => slotsOf(status, "node3") === 0);
  await cluster.node("node3").kill();
  await load.progress(20);
  await load.finish();
  await cluster.untilHealthy();
  await check();
});

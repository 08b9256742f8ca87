// The last release and this checkout in one cluster.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { BLOCK_BYTES_MAX } from "../../dist/protocol/header.js";
import { fill, TestCluster } from "../support/cluster.js";
import { seededRandom } from "../support/data.js";
import { startCalls, startLoad } from "../support/history-load.js";
import { VolumeCalls } from "../support/history-volume.js";
import { History } from "../support/linearizability.js";
import { releasePath, skipWithoutRelease } from "../support/release.js";

const PAGE_BYTES = 4096;
const CALLS_PER_STEP = 15;

/** Objects and a volume that all the pools' connections work on at once. */
async function startLoads(t, pools) {
  await pools[0].createVolume("disk", { size: 4 * PAGE_BYTES, pageSize: PAGE_BYTES });
  const volumes = await Promise.all(pools.map((pool) => pool.openVolume("disk")));
  const options = { clients: pools.length, pauseMs: 40 };
  const loads = [
    startLoad(pools, { ...options, keys: 3, sizeOf: (random) => Math.floor(400_000 * random() ** 6) }),
    startCalls(volumes, new VolumeCalls({ history: new History(), random: seededRandom(1), volume: volumes[0] }), options),
  ];
  t.after(() => Promise.all(loads.map((load) => load.stop())));
  return loads;
}

for (const release of [true, false]) {
  const name = `old and new nodes and SDKs share a pool under ${release ? "an old" : "a new"} coordinator`;
  test(name, { skip: skipWithoutRelease() }, async (t) => {
    // Each group has four of the five nodes, and so both builds, before and after one is lost.
    const node = (index) => ({ release: index % 2 === Number(release) });
    const cluster = await TestCluster.start({ t, nodes: 5, node, coordinator: { release }, pools: { default: "2+2" } });
    const clients = [await cluster.connect({ release: true }), await cluster.connect()];
    const pools = clients.map((client) => client.pool("default"));
    const [old, fresh] = [true, false].map((isOld) => cluster.nodes.filter(({ options }) => options.release === isOld));
    const oldProgram = await releasePath("test/support/server-process.js");
    const runsRelease = (server) => server.process.spawnargs.includes(oldProgram);
    assert.deepEqual([cluster.coordinator, old[0], fresh[0]].map(runsRelease), [release, true, false]);
    assert.notEqual(clients[0].constructor, clients[1].constructor);

    // No later write can hide the loss of these.
    const sizeOf = (index) => [BLOCK_BYTES_MAX + 1, 600_000, 0, 100][index] ?? 1500 * index;
    const checks = await Promise.all(pools.map((pool, at) => fill(pool, 30, sizeOf, `kept${at}/`)));
    const loads = await startLoads(t, pools);
    const progress = () => Promise.all(loads.map((load) => load.progress(CALLS_PER_STEP)));
    const settle = () => progress().then(() => cluster.untilHealthy());
    await progress();

    // The build that has three nodes loses one.
    await cluster.lose(cluster.nodes[4]);
    await settle();
    const { nodes } = await cluster.client.status();
    for (const servers of [old, fresh]) {
      const counters = nodes.filter(({ name }) => servers.includes(cluster.node(name))).map((node) => node.counters);
      for (const counter of ["rebuildReadBytes", "rebuildWrittenBytes"])
        assert.ok(
          counters.some((all) => all?.[counter] > 0),
          `both builds have ${counter}`,
        );
    }

    const [moved] = old;
    for (const isOld of [false, true]) {
      await moved.restart({ release: isOld });
      assert.equal(runsRelease(moved), isOld);
      await settle();
    }
    assert.doesNotMatch(readFileSync(moved.logFile, "utf8"), /damage/, "each build takes the other's folder as it is");

    for (const pool of pools) {
      for (const check of checks) await check(pool);
    }
    for (const load of loads) t.diagnostic(JSON.stringify(await load.finish()));
    assert.deepEqual((await cluster.untilHealthy()).lost, []);
    for (const client of clients) {
      const { badPages, incompleteGroups, checkedBytes } = await client.scrub();
      assert.deepEqual({ badPages, incompleteGroups }, { badPages: [], incompleteGroups: 0 });
      assert.ok(checkedBytes > 4 * BLOCK_BYTES_MAX);
    }
    for (const server of [cluster.coordinator, ...cluster.nodes.slice(0, 4)])
      assert.ok(server.isRunning, `${server.logFile} ends`);
  });
}

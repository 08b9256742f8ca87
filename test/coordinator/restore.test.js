import assert from "node:assert/strict";
import { cpSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { EPOCH_LEAP } from "../../dist/coordinator/leap.js";
import { startCoordinator } from "../../dist/coordinator/server.js";
import { DirectCluster } from "../../dist/client/direct/direct-cluster.js";
import { serve, unary } from "../../dist/rpc/server.js";
import { PEER, service } from "../../dist/rpc/services.js";
import { fill, TestCluster } from "../support/cluster.js";
import { startLoad } from "../support/history-load.js";
import { skipWithout } from "../support/tools.js";
import { until } from "../support/wait.js";
import { mapAt, SILENT, startEtcd } from "./support.js";

// Each test leaves the cluster as the next one needs it.
describe("a cluster that loses its coordinator", () => {
  let cluster, nodes, checkData, backup, running;

  /** In this process, on the address that the nodes call. */
  async function start(options) {
    await stop();
    running = await startCoordinator({
      dir: cluster.coordinator.dir,
      listen: cluster.address,
      security: {},
      log: SILENT,
      ...options,
    });
    return mapAt(running);
  }

  async function stop() {
    await running?.stop();
    running = undefined;
  }

  async function loseFolder() {
    await stop();
    rmSync(cluster.coordinator.dir, { recursive: true });
  }

  const from = (...servers) => ({ from: servers.map(({ address }) => address) });
  const untilAllHave = (epoch, some = nodes) =>
    Promise.all(some.map((node) => until(`${node.name} has the map`, async () => (await mapAt(node)).epoch >= epoch)));

  before(async () => {
    cluster = await TestCluster.start({ nodes: 3, pools: { default: "x3" } });
    ({ nodes } = cluster);
    checkData = await fill(cluster.pool(), 20, () => 3000);
    await untilAllHave((await mapAt(cluster.coordinator)).epoch);
  });

  after(async () => {
    await stop();
    await cluster?.stop();
  });

  test("with no coordinator running, reads and writes go on and a new client can connect", async (t) => {
    await cluster.coordinator.kill();
    cpSync(cluster.coordinator.dir, (backup = `${cluster.coordinator.dir}.backup`), { recursive: true });
    const newcomer = await cluster.connect({}, [cluster.address, nodes[1].address]);
    const load = startLoad([cluster.pool(), newcomer.pool("default")], { bearable: ["CONDITION_FAILED"] });
    t.after(load.stop);
    await load.progress(40);
    await nodes[0].kill();
    await load.progress(20);
    await nodes[0].start();
    await load.finish();
    await checkData((await cluster.connect({}, nodes[0].address)).pool("default"));
    assert.match((await newcomer.status()).warnings.join(), /no coordinator answers/);
    await assert.rejects(newcomer.createPool("other"), { code: "UNAVAILABLE" });
  });

  test("a restore takes the newest map, though the node that it was given has an older one", async (t) => {
    // A real node would fetch the newer map from its peers as it starts.
    const older = await start();
    const handlers = { StoredMaps: unary(() => ({ map: older })) };
    const behind = await serve("127.0.0.1:0", {}, [{ definition: service(PEER), handlers }]);
    t.after(() => behind.stop());
    await cluster.client.configure({ graceMs: 1234 });
    await untilAllHave((await mapAt(running)).epoch);
    const lostMap = await mapAt(running);
    await loseFolder();
    assert.notEqual(older.settings.graceMs, 1234);
    // A supervisor may have started it on the empty folder first, which founds another cluster.
    assert.notEqual((await start()).clusterId, lostMap.clusterId);
    await assert.rejects(cluster.client.configure({ graceMs: 1 }), { code: "UNAVAILABLE", message: /not this cluster's/ });

    const restored = await start({ restore: from(behind) });
    assert.deepEqual([restored.clusterId, restored.settings.graceMs], [lostMap.clusterId, 1234]);
    assert.ok(restored.epoch > lostMap.epoch + EPOCH_LEAP / 2 && restored.epoch < 2 ** 30);
    await untilAllHave(restored.epoch);
    await cluster.untilHealthy();
    await checkData();
  });

  test("--restore-from does nothing to a map that is current", async () => {
    const { epoch } = await mapAt(running);
    assert.equal((await start({ restore: from(nodes[0]) })).epoch, epoch);
  });

  test("nodes serve no map that only a client has; and a restore needs every node, or its name", async (t) => {
    const map = await mapAt(running);
    await loseFolder();
    await nodes[2].kill();
    const epoch = map.epoch + 1;
    const pools = map.pools.map((pool) => ({ ...pool, exceptions: pool.exceptions.map((entry) => ({ ...entry, epoch })) }));
    const ahead = new DirectCluster({ ...map, epoch, pools }, [], { timeoutMs: 1500 });
    t.after(() => ahead.close());
    await assert.rejects(ahead.pool("default").put("ahead", "of the nodes"), { code: "UNAVAILABLE", message: /older map/ });

    await assert.rejects(start({ restore: from(nodes[2]) }), /no node of --restore-from gives a map.*connection refused/);
    await assert.rejects(start({ restore: from(nodes[0]) }), /nothing was restored.*--restore-without "node3"/);
    await assert.rejects(start({ restore: { ...from(nodes[0]), without: ["node33"] } }), /"node33".*no such node/);
    const restored = await start({ restore: { ...from(nodes[0]), without: ["node3"] } });
    await nodes[2].start();
    await untilAllHave(restored.epoch);
    await until("that client has the restored map", () => ahead.pool("default").put("ahead", "no longer"));
    await cluster.untilHealthy();
  });

  test("an old backup is refused, and changes nothing even if no node answered at its start", async (t) => {
    await assert.rejects(start({ dir: backup }), { code: "REFUSED", message: /older than a node's.*--restore-from/ });
    for (const node of nodes) node.pause();
    t.after(() => nodes.forEach((node) => node.resume()));
    const old = await start({ dir: backup });
    const storedMap = () => readFileSync(join(backup, "map"));
    const before = storedMap();
    for (const node of nodes) node.resume();
    await cluster.untilStatus("it has noticed", ({ warnings }) => /cannot change.*--restore-from/.test(warnings[0]));
    await assert.rejects(cluster.client.createPool("other"), { code: "REFUSED" });
    assert.deepEqual(storedMap(), before);
    const current = await mapAt(nodes[0]);
    assert.ok(current.epoch > old.epoch);
    assert.equal((await mapAt(running)).epoch, current.epoch, "a new client gets the nodes' map");

    assert.ok((await start({ dir: backup, restore: from(nodes[1]) })).epoch > current.epoch);
    await cluster.client.createPool("other");
  });

  test("a restore moves the map into etcd", { skip: skipWithout("etcd") }, async (t) => {
    const etcd = await startEtcd(1);
    t.after(() => stop().then(etcd.stop));
    await untilAllHave((await mapAt(running)).epoch);
    await start({ dir: undefined, etcd: { urls: etcd.urls }, restore: from(...nodes) });
    await cluster.client.deletePool("other");
    // Having stopped cleanly, it has no lease left to wait for.
    await start({ dir: undefined, etcd: { urls: etcd.urls } });
    await cluster.client.createPool("other");
    await checkData();
  });
});

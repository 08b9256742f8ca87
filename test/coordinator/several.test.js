import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, before, describe, test } from "node:test";
import { ADMIN, DISCOVERY, MEMBERSHIP } from "../../dist/rpc/services.js";
import { fill, TestCluster } from "../support/cluster.js";
import { startLoad } from "../support/history-load.js";
import { skipWithout } from "../support/tools.js";
import { until } from "../support/wait.js";
import { callOnce, freeAddress, mapAt, startEtcd } from "./support.js";

describe("three coordinators on three etcd members", { skip: skipWithout("etcd") }, () => {
  let etcd, cluster, coordinators, addresses, checkData;

  const http = (server, path) => fetch(`http://${server.options.httpListen}${path}`);
  const isActive = (server) =>
    callOnce(server.address, ADMIN, "ListPools").then(
      () => true,
      () => false,
    );
  const untilActive = (among = coordinators) =>
    until("one coordinator is active", async () => {
      const answers = await Promise.all(among.map(isActive));
      return answers.filter(Boolean).length === 1 && among[answers.indexOf(true)];
    });
  const untilListed = (count) =>
    until(`the map lists ${count} coordinators`, async () => {
      const map = await mapAt(cluster.nodes[0]);
      return map.coordinators.length === count && map;
    });

  before(async () => {
    etcd = await startEtcd(3);
    cluster = Object.assign(new TestCluster(), { security: {} });
    coordinators = ["a", "b", "c"].map((name) =>
      cluster.server("coordinator", name, { dir: undefined, etcd: { urls: etcd.urls } }),
    );
    // They race to found the cluster.
    await Promise.all(coordinators.map(async (server) => server.start({ httpListen: await freeAddress() })));
    addresses = coordinators.map(({ address }) => address);
    [cluster.coordinator] = coordinators;
    await Promise.all([1, 2, 3, 4, 5].map(() => cluster.addNode({ coordinators: addresses })));
    cluster.client = await cluster.connect({}, addresses);
    await cluster.client.createPool("default", { code: "x3" });
    checkData = await fill(cluster.pool(), 120, () => 40_000);
  });

  after(async () => {
    await Promise.all(coordinators?.map((server) => server.kill()) ?? []);
    await cluster?.stop();
    await etcd?.stop();
  });

  test("a standby refuses all that needs the active one, and still lets a new client in", async () => {
    const active = await untilActive();
    const map = await untilListed(3);
    assert.deepEqual([map.coordinators[0], map.coordinators.toSorted()], [active.address, addresses.toSorted()]);
    const standby = coordinators.find((server) => server !== active);
    const refusal = { code: "UNAVAILABLE", message: new RegExp(`not active.*${active.address}`) };
    await assert.rejects(callOnce(standby.address, MEMBERSHIP, "Heartbeat"), refusal);
    await assert.rejects(callOnce(standby.address, DISCOVERY, "Describe", { knownEpoch: 1 }), refusal);
    await assert.rejects(callOnce(standby.address, ADMIN, "DeletePool", { name: "default" }), refusal);
    const client = await cluster.connect({}, standby.address);
    assert.equal((await client.configure({ graceMs: 21_000 })).graceMs, 21_000);
    assert.equal((await http(standby, "/healthz")).status, 200);
    assert.equal((await (await http(standby, "/status.json")).json()).settings.graceMs, 21_000);
    const metrics = await (await http(standby, "/metrics")).text();
    assert.match(metrics, /^strewn_coordinator_active 0$/m);
    assert.doesNotMatch(metrics, /strewn_cluster_/);
  });

  test("a node hears the active one's refusal, although it asks the standbys last", async (t) => {
    const active = await untilActive();
    const ordered = [active.address, ...addresses.filter((address) => address !== active.address)];
    const twin = cluster.server("node", "twin", { name: "node1", coordinators: ordered });
    t.after(() => twin.kill());
    const started = twin.start().catch(() => undefined);
    const log = () => readFileSync(twin.logFile, "utf8");
    await until("it logs the refusal", () => log().includes("give this one another --name"));
    await twin.kill().then(() => started);
  });

  test("killing the active one and etcd's leader in mid-rebuild stops nothing", async (t) => {
    const load = startLoad(cluster.pool(), { clients: 2, pauseMs: 40, bearable: ["CONDITION_FAILED"] });
    t.after(load.stop);
    await cluster.client.configure({ rebuildBytesPerSecond: 40_000 });
    const lost = cluster.nodes[4];
    await cluster.lose(lost);
    const isMidway = ({ rebuild }) => rebuild.active && rebuild.doneBytes > 0 && rebuild.leftBytes > 0;
    const before = await cluster.untilStatus("the rebuild is under way", isMidway);
    const active = await untilActive();
    const leader = etcd.members[(await Promise.all(etcd.members.map((member) => member.isLeader()))).indexOf(true)];
    await Promise.all([active.kill(), leader.kill()]);
    await load.progress(20);

    await untilActive();
    const written = ({ nodes }) => nodes.reduce((sum, { counters }) => sum + counters.rebuildWrittenBytes, 0);
    assert.ok(written(await cluster.client.status()) > written(before), "the rebuild went on meanwhile");
    await cluster.client.configure({ rebuildBytesPerSecond: 0 });
    const healed = await cluster.untilHealthy();
    const states = Object.fromEntries(healed.nodes.map(({ name, state }) => [name, state]));
    assert.deepEqual(states, { node1: "up", node2: "up", node3: "up", node4: "up", node5: "out" });
    assert.deepEqual([healed.nodes.find(({ name }) => name === lost.name).slots, healed.lost, healed.warnings], [0, [], []]);
    await load.finish();
    await checkData();
    assert.ok(!(await untilListed(2)).coordinators.includes(active.address));
  });

  test("a paused coordinator is replaced, and stands by when it wakes", async (t) => {
    const sleeper = await untilActive();
    sleeper.pause();
    t.after(() => sleeper.resume());
    const successor = await untilActive(coordinators.filter((server) => server !== sleeper));
    await callOnce(successor.address, ADMIN, "Configure", { graceMs: 22_000 });
    sleeper.resume();
    await assert.rejects(callOnce(sleeper.address, ADMIN, "Configure", { graceMs: 1 }), { code: "UNAVAILABLE" });
    const lineUp = [successor.address, sleeper.address].join();
    await until("it is back in line", async () => (await mapAt(successor)).coordinators.join() === lineUp);
    assert.equal((await cluster.client.configure()).graceMs, 22_000);
  });

  test("without etcd's quorum none is active, yet clients connect and nodes restart; with it, one is again", async () => {
    const running = coordinators.filter(({ isRunning }) => isRunning);
    const member = etcd.members.find(({ process }) => process.signalCode === null);
    await member.kill();
    for (const server of running) await until("it gives up", async () => (await http(server, "/healthz")).status === 503);
    await assert.rejects(cluster.client.configure({ graceMs: 1 }), { code: "UNAVAILABLE" });
    await cluster.nodes[0].kill();
    await cluster.nodes[0].start();
    const client = await cluster.connect({}, addresses);
    await client.pool("default").put("without etcd", "kept");
    member.start();
    await untilActive();
    assert.equal((await cluster.client.configure()).graceMs, 22_000);
    assert.equal(Buffer.from((await cluster.pool().get("without etcd")).body).toString(), "kept");
  });
});

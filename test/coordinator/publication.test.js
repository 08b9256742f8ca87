// The map neither forks nor lags, whatever happens to the coordinator.
import assert from "node:assert/strict";
import { cpSync, renameSync, rmSync } from "node:fs";
import { test } from "node:test";
import { TestCluster } from "../support/cluster.js";
import { until } from "../support/wait.js";
import { mapAt } from "./support.js";

const start = (t, options) => TestCluster.start({ t, nodes: 3, pools: { default: "x3" }, ...options });
const textOf = async (pool, key) => Buffer.from((await pool.get(key)).body).toString();
const statesIn = ({ nodes }) => nodes.map(({ state }) => state).sort();

test("a coordinator that starts from a backup before its nodes erases no pool", async (t) => {
  const cluster = await start(t);
  const { coordinator, nodes } = cluster;
  await coordinator.kill("SIGTERM");
  cpSync(coordinator.dir, `${coordinator.dir}.backup`, { recursive: true });
  await coordinator.start();
  await until("the pool is made", () => cluster.client.createPool("newer", { code: "x3" }));
  await cluster.pool("newer").put("key", "precious");
  await until("all have it", async () => (await Promise.all(nodes.map(mapAt))).every(({ pools }) => pools.length === 2));
  await Promise.all([coordinator, ...nodes].map((server) => server.kill()));
  rmSync(coordinator.dir, { recursive: true });
  renameSync(`${coordinator.dir}.backup`, coordinator.dir);

  await coordinator.start();
  await cluster.untilStatus("it takes the nodes for down", (status) => statesIn(status).join() === "down,down,down");
  await coordinator.restart();
  await Promise.all(nodes.map((node) => node.start()));
  await cluster.untilStatus("it has noticed", ({ warnings }) => /cannot change.*--restore-from/.test(warnings[0]), 20_000);
  assert.equal(await textOf((await cluster.connect()).pool("newer"), "key"), "precious");

  await coordinator.restart({ restore: { from: [nodes[0].address] } });
  await cluster.untilHealthy();
  assert.equal(await textOf((await cluster.connect()).pool("newer"), "key"), "precious");
});

test("once a pool is deleted and made again, no client reads or writes the old one", async (t) => {
  const cluster = await start(t);
  const other = (await cluster.connect()).pool("default");
  for (let round = 0; round < 5; round++) {
    await other.put("old", "erased");
    await cluster.client.deletePool("default");
    await cluster.client.createPool("default", { code: "x3" });
    await Promise.all([assert.rejects(other.get("old"), { code: "NOT_FOUND" }), other.put("new", `round ${round}`)]);
    assert.equal(await textOf(cluster.pool(), "new"), `round ${round}`);
  }
});

test("a pool that is made just before the coordinator dies is found through every node", async (t) => {
  const cluster = await start(t, { nodes: 7, pools: {} });
  const behind = cluster.nodes.slice(0, 3);
  const clients = await Promise.all(cluster.nodes.map(({ address }) => cluster.connect({}, address)));
  await Promise.all(behind.map((node) => node.kill()));
  await cluster.client.createPool("late", { code: "x3" });
  await cluster.coordinator.kill();
  await Promise.all(behind.map((node) => node.start()));
  // A refresh asks two nodes in turn, and would often meet only those that are behind.
  for (const { session } of clients) session.proposer.maps.refresh = async () => undefined;
  await Promise.all(clients.map((client) => client.pool("late").entry()));
});

test("a map that only a minority has is not used, and the operator can still give the others up", async (t) => {
  const cluster = await start(t);
  const [survivor, ...dead] = cluster.nodes;
  await cluster.pool().put("key", "value");
  await cluster.untilHealthy();
  const { epoch } = await mapAt(cluster.coordinator);
  await Promise.all(dead.map((node) => node.kill()));
  const isMostDown = (status) => statesIn(status).join() === "down,down,up";
  const { warnings } = await cluster.untilStatus("most are down", isMostDown);
  assert.match(warnings[0], /cannot change.*start "node\d", "node\d", or "strewn drain"/);
  assert.deepEqual([(await mapAt(cluster.coordinator)).epoch, (await mapAt(survivor)).epoch], [epoch, epoch]);

  await cluster.coordinator.restart();
  assert.equal((await mapAt(cluster.coordinator)).epoch, epoch);
  await assert.rejects(cluster.client.createPool("other"), { code: "UNAVAILABLE", message: /must reach most nodes/ });
  await cluster.untilStatus("most are down", isMostDown);
  for (const { name } of dead) await cluster.client.drain(name);
  await Promise.all([cluster.addNode(), cluster.addNode()]);
  await cluster.client.salvage();
  await cluster.untilHealthy();
  assert.equal(await textOf(cluster.pool(), "key"), "value");
});

test("a pool is not deleted while nodes that are down could still take writes to it", async (t) => {
  const cluster = await start(t, { pools: { default: "x1" } });
  const [absent] = cluster.nodes;
  await absent.kill();
  await cluster.untilStatus("it is down", (status) => statesIn(status).includes("down"));
  await assert.rejects(cluster.client.deletePool("default"), { code: "UNAVAILABLE", message: /"node1" would not hear.*drain/ });
  await cluster.client.drain(absent.name);
  await cluster.client.deletePool("default");
});

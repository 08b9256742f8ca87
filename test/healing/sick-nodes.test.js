// Nodes that run and send heartbeats, with disks that fail or addresses that nobody can reach.

import assert from "node:assert/strict";
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { setTimeout as delay } from "node:timers/promises";
import { fill, TestCluster } from "../support/cluster.js";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { until } from "../support/wait.js";

const SIZES = [2000, 100_000];
let cluster;
let verify;

before(async () => {
  const options = { httpListen: "127.0.0.1:0" };
  const node = () => ({ faultyDisk: true, ...options });
  cluster = await TestCluster.start({
    nodes: 5,
    node,
    coordinator: options,
    relayed: true,
    pools: { default: "x3" },
    outAfterMs: 1500,
  });
  verify = await fill(cluster.pool(), 20, (index) => SIZES[index % 2]);
});
after(() => cluster?.stop());

const entryOf = ({ nodes }, { name }) => nodes.find((node) => node.name === name);
const fetchText = async (server, path) => (await fetch(`http://${server.http}${path}`)).text();

/** Runs `story` beside puts and gets, none of which may fail. */
async function underLoad(story) {
  let isOver = false;
  const load = async () => {
    for (let count = 0; !isOver; count++) {
      const bytes = bytesFor(count, SIZES[count % 2]);
      await cluster.pool().put(`busy${count % 8}`, bytes);
      assertSameBytes((await cluster.pool().get(`busy${count % 8}`)).body, bytes);
      await delay(50);
    }
  };
  await Promise.all([load(), story().finally(() => (isOver = true))]).finally(() => (isOver = true));
  await verify();
}

/** Status, the log, the metrics and the dashboard all name the node and the cause. */
async function untilNamed(node, condition, cause, words) {
  const isNamed = (status) => entryOf(status, node).condition === condition && entryOf(status, node).cause === cause;
  const { warnings } = await cluster.untilStatus(`${node.name} is ${condition} (${cause})`, isNamed);
  assert.match(warnings.join("\n"), new RegExp(`node "${node.name}" is ${condition}: .*${words}`));
  const labels = `node="${node.name}",zone="",condition="${condition}",cause="${cause}"`;
  await until("the metrics name it", async () =>
    (await fetchText(cluster.coordinator, "/metrics")).includes(`_sick{${labels}} 1`),
  );
  await until("the dashboard names it", async () => (await fetchText(cluster.coordinator, "/")).includes(`badge ${condition}`));
  assert.match(readFileSync(cluster.coordinator.logFile, "utf8"), new RegExp(`"${node.name}".*"${cause}".*a node is sick`));
}

function untilReplaced(node) {
  const isReplaced = (status) => entryOf(status, node).state === "out" && entryOf(status, node).slots === 0;
  return cluster.untilStatus(`${node.name} is replaced`, (status) => isReplaced(status) && status.health === "healthy");
}

async function untilBack(node) {
  const isBack = ({ state, condition, slots }) => state === "up" && !condition && slots > 0;
  await cluster.untilStatus(`${node.name} is back`, (status) => isBack(entryOf(status, node)));
  await cluster.untilHealthy();
}

test("a slow disk is named, stays in, and is cleared when it recovers", async () => {
  const [node] = cluster.nodes;
  await underLoad(async () => {
    await node.spoilDisk({ delayMs: 600 });
    await untilNamed(node, "slow", "latency", "far slower");
    assert.equal(entryOf(await cluster.client.status(), node).state, "up");
    await node.spoilDisk({});
    await untilBack(node);
  });
});

test("a disk that fails writes is replaced although its store opens, and returns when it works", async () => {
  const [node] = cluster.nodes;
  await underLoad(async () => {
    await node.spoilDisk({ write: "EIO" });
    await untilNamed(node, "failing", "writes", "EIO");
    assert.equal((await fetch(`http://${node.http}/healthz`)).status, 503);
    assert.match(await fetchText(node, "/metrics"), /^strewn_node_disk_failing 1$/m);
    await untilReplaced(node);
    await node.spoilDisk({});
    await untilBack(node);
  });
});

test("a node that cannot be reached is replaced although its heartbeats arrive", async () => {
  const node = cluster.nodes[1];
  await underLoad(async () => {
    node.options.relay.cut();
    await untilNamed(node, "unreachable", "network", "firewall");
    await untilReplaced(node);
  });
});

test("a disk that fails reads is replaced, and stays empty once it is drained", async () => {
  const node = cluster.nodes[2];
  await underLoad(async () => {
    await node.spoilDisk({ read: "EIO" });
    await verify();
    await untilNamed(node, "failing", "reads", "EIO");
    await untilReplaced(node);
  });
  await cluster.client.drain(node.name);
  await node.spoilDisk({});
  const status = await cluster.untilStatus("it is up", (status) => entryOf(status, node).state === "up");
  assert.ok(entryOf(status, node).draining);
  await cluster.client.drain(node.name, { cancel: true });
});

test("a node whose folder is unmounted is replaced, and writes nothing to the mount point", async () => {
  const node = cluster.nodes[3];
  await cluster.untilHealthy();
  await underLoad(async () => {
    renameSync(node.dir, `${node.dir}.away`);
    mkdirSync(node.dir);
    await untilNamed(node, "failing", "folder", "its folder is gone");
    await untilReplaced(node);
  });
  assert.deepEqual(readdirSync(node.dir), []);
  assert.equal(await node.kill("SIGTERM"), 0);
});

test("a node whose database is removed as it runs gives up its votes", async () => {
  const node = cluster.nodes[4];
  renameSync(join(node.dir, "level"), `${node.dir}.level`);
  rmSync(`${node.dir}.level`, { recursive: true });
  await until("it notices", () => readFileSync(node.logFile, "utf8").includes("the disk is damaged"));
  await cluster.untilHealthy();
  await verify();
});

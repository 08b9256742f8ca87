// Servers of the first release that slip past the marks on folders: a restored coordinator, and a node that was out.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { mapAt } from "../coordinator/support.js";
import { fill, TestCluster } from "../support/cluster.js";
import { skipWithoutRelease } from "../support/release.js";
import { until } from "../support/wait.js";

const skip = skipWithoutRelease();
const logOf = ({ logFile }) => readFileSync(logFile, "utf8");

test("nobody adopts the map of an old coordinator's restore, and a new one's restore undoes it", { skip }, async (t) => {
  const cluster = await TestCluster.start({ t, nodes: 3, pools: { default: "2+1" } });
  const { coordinator, nodes, client } = cluster;
  await client.upgradePool("default");
  const check = await fill(cluster.pool(), 5, () => 1000);
  const before = await mapAt(nodes[0]);

  const restore = { from: [nodes[0].address] };
  await coordinator.restart({ release: true, dir: join(cluster.dir, "stripped"), restore });
  const stripped = await mapAt(coordinator);
  assert.ok(stripped.epoch > before.epoch && stripped.level === 0);
  const cure = /coordinator at \S+ runs a release of level 1, and the cluster has level 2; upgrade Strewn/;
  await until("each node has named the cure", () => nodes.every((node) => cure.test(logOf(node))));
  await client.listPools();
  await check();
  assert.equal(client.session.proposer.maps.current().level, 2);
  for (const node of nodes) assert.equal((await mapAt(node)).level, 2);

  // The new release alone is not enough, since the folder still has the stripped map.
  await coordinator.restart({ release: false, restore: undefined });
  await cluster.untilStatus("it asks for a restore", ({ warnings }) => warnings.some((text) => /--restore-from/.test(text)));
  await coordinator.restart({ restore });
  const { level, pools, epoch } = await cluster.untilHealthy();
  assert.deepEqual([level, pools[0].level], [2, 2]);
  assert.ok(epoch > stripped.epoch);
  await check();
});

test("an old node that was out at the finish, and still runs, counts for nothing until it is upgraded", { skip }, async (t) => {
  const node = (index) => ({ release: index === 2 });
  const cluster = await TestCluster.start({ t, nodes: 3, node, coordinator: { release: true }, pools: { default: "x3" } });
  const { coordinator, client } = cluster;
  const [first, , old] = cluster.nodes;
  await assert.rejects(client.finishUpgrade(), { code: "REFUSED", message: /runs release 0\.1\.0; upgrade Strewn there/ });
  await coordinator.restart({ release: false });
  const check = await fill(cluster.pool(), 5, () => 1000);
  await assert.rejects(client.finishUpgrade(), { code: "REFUSED", message: /upgrade Strewn on "node3"/ });

  old.pause();
  await cluster.untilStatus("it is down", ({ nodes }) => nodes.find(({ name }) => name === old.name).state === "down");
  await client.drain(old.name);
  await client.finishUpgrade();
  old.resume();
  await until("it is told the cure", () => /this node runs a release of level 1.*upgrade Strewn/.test(logOf(old)));

  // With no node to spare it keeps its slots, so it would make a quorum with the one that is left.
  await first.kill();
  const hasty = await cluster.connect({ timeoutMs: 3000 });
  await assert.rejects(hasty.pool("default").put("new", "value"), {
    message: /"node3" at \S+ is unreachable \(it runs a release of level 1/,
  });

  await Promise.all([first.start(), old.restart({ release: false })]);
  await cluster.untilHealthy();
  await check();
  assert.equal(JSON.parse(readFileSync(join(old.dir, "strewn.json"))).format, 2);
});

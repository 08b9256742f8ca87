import assert from "node:assert/strict";
import { test } from "node:test";
import { LevelMapStore } from "../../dist/coordinator/map-store.js";
import { Folder } from "../../dist/storage/folder.js";
import { TestCluster } from "../support/cluster.js";

test("a sealed pool serves reads and holds writes back, until the next coordinator unseals it", async (t) => {
  const cluster = await TestCluster.start({ t, nodes: 3, pools: { default: "x3" } });
  await cluster.pool().put("key", "old");
  const stale = await cluster.connect({ timeoutMs: 1500 });
  await Promise.all([cluster.coordinator, ...cluster.nodes].map((server) => server.kill()));
  const folder = await Folder.open(cluster.coordinator.dir, "coordinator");
  const store = await LevelMapStore.open(folder);
  const map = await store.load();
  const epoch = map.epoch + 1;
  const sealed = { ...map, epoch, pools: map.pools.map((pool) => ({ ...pool, sealed: true, epoch })) };
  await store.save(sealed, map.epoch);
  await store.close();
  await folder.close();
  for (const node of cluster.nodes) {
    const own = await Folder.open(node.dir, "node");
    await own.writeMap(sealed).finally(() => own.close());
  }
  await Promise.all(cluster.nodes.map((node) => node.start()));

  const informed = await cluster.connect({ timeoutMs: 1500 }, cluster.nodes[0].address);
  stale.session.proposer.maps.adopt = async () => undefined;
  assert.equal((await informed.pool("default").stat("key")).size, 3);
  await assert.rejects(informed.pool("default").put("key", "newer"), { code: "UNAVAILABLE", message: /being deleted/ });
  await assert.rejects(stale.pool("default").put("key", "newer"), { code: "UNAVAILABLE", message: /newer map/ });

  await cluster.coordinator.start();
  await cluster.pool().put("key", "newest");
  assert.equal((await cluster.pool().stat("key")).size, 6);
});

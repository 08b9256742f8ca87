import assert from "node:assert/strict";
import { test } from "node:test";
import { MapKeeper } from "../../dist/coordinator/map-keeper.js";
import { LevelMapStore } from "../../dist/coordinator/map-store.js";
import { Folder } from "../../dist/storage/folder.js";
import { TestCluster } from "../support/cluster.js";

test("a sealed pool serves reads and holds writes back, until the next coordinator unseals it", async (t) => {
  const cluster = await TestCluster.start({ t, nodes: 3, pools: { default: "x3" } });
  await cluster.pool().put("key", "old");
  await cluster.coordinator.kill();
  const folder = await Folder.open(cluster.coordinator.dir, "coordinator");
  const store = await LevelMapStore.open(folder);
  const seal = (map) => ({ ...map, pools: map.pools.map((pool) => ({ ...pool, sealed: true, epoch: map.epoch + 1 })) });
  const sealed = await (await MapKeeper.open(store, "")).change(seal);
  await store.close();
  await folder.close();

  const [informed, stale] = await Promise.all([1, 2].map(() => cluster.connect({ timeoutMs: 1500 }, cluster.nodes[0].address)));
  await informed.session.proposer.maps.adopt(sealed);
  assert.equal((await informed.pool("default").stat("key")).size, 3);
  await assert.rejects(informed.pool("default").put("key", "newer"), { code: "UNAVAILABLE", message: /being deleted/ });
  await assert.rejects(stale.pool("default").put("key", "newer"), { code: "UNAVAILABLE", message: /newer map/ });

  await cluster.coordinator.start();
  await cluster.pool().put("key", "newest");
  assert.equal((await cluster.pool().stat("key")).size, 6);
});

// Stories of an upgrade.

import assert from "node:assert/strict";
import { Stage } from "./stage.js";

/** As a pool's level rises, two of a group's three holders hear nothing from the coordinator, and the other five nodes do. */
async function raisedPool(world) {
  const stage = await Stage.set(world, "x3", { spares: 4 });
  const { upgrades } = world.coordinator.service;
  const [old, stale] = [world.addClient({ isOld: true }), stage.client()];
  await assert.rejects(upgrades.raisePool("pool"), { code: "REFUSED", message: /strewn upgrade --finish/ });
  await upgrades.finish();
  await stage.put(old);
  const unaware = stage.holders.slice(1);
  for (const { maps } of [old, ...unaware]) maps.isFrozen = true;
  world.scheduler.after(4000, () => unaware.forEach(({ maps }) => (maps.isFrozen = false)));
  await upgrades.raisePool("pool");
  for (const call of [() => stage.put(old), () => stage.get(old), () => stage.objects.list(old.pool)])
    await assert.rejects(call, { message: /needs level 2/ }, "a client below the pool's level is answered");
  assert.equal(stale.maps.current().level, undefined);
  await stage.put(stale);
  await stage.finish();
}

/** The groups take a new epoch, which a listing with the old map follows. Both steps may be repeated. */
async function raisedEpochs(world) {
  const stage = await Stage.set(world, "x3");
  const { upgrades } = world.coordinator.service;
  await upgrades.finish();
  const before = world.views[0].epoch;
  const lister = stage.client();
  await upgrades.raisePool("pool");
  assert.ok(world.views[0].epoch > before, "a request under way when a holder hears of the level would still be carried out");
  await stage.objects.list(lister.pool);
  const { epoch } = world.map;
  await upgrades.finish();
  await upgrades.raisePool("pool");
  assert.equal(world.map.epoch, epoch, "repeating either step changes the map");
}

/** Only a node that is out may be old, or silent, at the finish. It is then not let back in. */
async function oldNode(world) {
  world.outAfterMs = Infinity;
  const stage = await Stage.set(world, "x3", { spares: 2 });
  const { service } = world.coordinator;
  const [node] = stage.spares;
  node.level = 0;
  await world.sleep(1000);
  await assert.rejects(service.upgrades.finish(), { code: "REFUSED", message: new RegExp(`upgrade Strewn on "${node.name}"`) });
  node.level = 2;
  await world.sleep(1000);
  node.kill();
  await stage.until("it is down", () => world.map.nodes[node.number].state === "down");
  await assert.rejects(service.upgrades.finish(), { code: "REFUSED", message: new RegExp(`start "${node.name}"`) });
  await service.drain(node.id, false);
  await service.upgrades.finish();
  node.level = 0;
  node.start();
  await world.sleep(2000);
  assert.deepEqual([world.map.level, world.map.nodes[node.number].state], [2, "out"]);
}

export const LEVEL_SCENARIOS = { "raised-pool": raisedPool, "raised-epochs": raisedEpochs, "old-node": oldNode };

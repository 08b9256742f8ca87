// Stories of the map.

import assert from "node:assert/strict";
import { Stage } from "./stage.js";

/** Two of a group's three holders hear nothing from the coordinator for a moment, and the other five nodes do. */
async function deletedPool(world) {
  const stage = await Stage.set(world, "x3", { spares: 4 });
  const stale = stage.client();
  await stage.put(stale);
  const unaware = stage.holders.slice(1);
  for (const { maps } of [stale, ...unaware]) maps.isFrozen = true;
  world.scheduler.after(4000, () => unaware.forEach(({ maps }) => (maps.isFrozen = false)));
  await world.coordinator.service.deletion.delete("pool");
  await assert.rejects(stage.put(stale), { code: "UNAVAILABLE" }, "a put into the deleted pool is acknowledged");
}

/** A heartbeat from before a node's damage arrives when the node has rejoined, and again at the next coordinator. */
async function lateHeartbeat(world) {
  const stage = await Stage.set(world, "x3");
  const [node] = stage.holders;
  const { coordinator } = world;
  const heartbeat = coordinator.heartbeat.bind(coordinator);
  let old;
  coordinator.heartbeat = (beat) => ((old ??= beat.id === node.id ? beat : undefined), heartbeat(beat));
  await stage.put();
  await stage.until("a heartbeat has passed", () => old);
  node.kill();
  node.disk.damage("damage", () => false);
  node.start();
  await world.watch.untilHealed();
  const { epoch } = world.map;
  await heartbeat(old);
  assert.equal(world.map.epoch, epoch, "the node has lost its votes again");
  coordinator.kill();
  await coordinator.start();
  await heartbeat(old);
  assert.equal(coordinator.maps.current().nodes[node.number].damageId, "damage", "a new coordinator takes the node's votes");
  await stage.finish();
}

export const MAP_SCENARIOS = { "deleted-pool": deletedPool, "late-heartbeat": lateHeartbeat };

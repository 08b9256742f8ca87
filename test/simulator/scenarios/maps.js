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

export const MAP_SCENARIOS = { "deleted-pool": deletedPool };

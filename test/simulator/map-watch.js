// Checks that the maps which any node or client has used form one history.

import assert from "node:assert/strict";

const SETTLE_MS_MAX = 60_000;

export class MapWatch {
  #byEpoch = new Map();

  constructor(world) {
    this.world = world;
    /** The newest map that anyone has used. */
    this.newest = world.map;
  }

  noteUsed(map) {
    this.#check((this.#byEpoch.get(map.epoch) ?? map) === map, `two maps are in use at epoch ${map.epoch}`);
    this.#byEpoch.set(map.epoch, map);
    if (map.epoch > this.newest.epoch) this.newest = map;
  }

  /** A coordinator stores a map made from the one with this epoch, be it in its store or restored from the nodes. */
  noteBuiltOn(epoch) {
    this.#check(epoch >= this.newest.epoch, `the map goes back to epoch ${epoch}, although ${this.newest.epoch} is in use`);
  }

  /** Waits for a coordinator whose map is the one in use. */
  async untilSettled() {
    const { world } = this;
    for (const deadline = world.scheduler.now + SETTLE_MS_MAX; !world.coordinator.isSettled; await world.sleep(10))
      assert.ok(world.scheduler.now < deadline, `the coordinator's map is never published (${world.coordinator.refusal})`);
  }

  #check(holds, message) {
    if (!holds) this.world.scheduler.fail(new assert.AssertionError({ message }));
  }
}

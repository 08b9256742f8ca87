// Finishes an upgrade under load, and raises the pool's level. Once that has returned, no old client's call may be answered.

import { hasCode } from "../../dist/base/errors.js";

const TRIES_MAX = 12;
const BEARABLE = ["UNAVAILABLE", "OUTCOME_UNKNOWN", "POOL_NOT_FOUND", "REFUSED"];

export class Upgrader {
  /** The pool's level has been raised, and old clients are shut out. */
  isFenced = false;
  #isStopped = false;
  #underWay;

  constructor(world) {
    this.world = world;
  }

  /** Tries now and then until it succeeds. A try ends with the coordinator that it was given to. */
  async run(lengthMs) {
    const { world } = this;
    for (let tries = 0; tries < TRIES_MAX && !this.isFenced; tries++) {
      await world.sleep((lengthMs * world.random()) / 2);
      if (this.#isStopped) return;
      if (world.coordinator.isRunning) await (this.#underWay = this.#tryOnce());
    }
  }

  async stop() {
    this.#isStopped = true;
    await this.#underWay;
  }

  async #tryOnce() {
    const { world } = this;
    const { process, service } = world.coordinator;
    const upgrade = async () => {
      await service.upgrades.finish();
      await service.upgrades.raisePool(world.pool.name);
      world.note("pool level raised");
      // The guarantees leave out nodes that are out and still run.
      this.isFenced = !world.survivors.some((node) => world.map.nodes[node.number]?.state === "out");
    };
    let isOver = false;
    void upgrade()
      .catch((error) => hasCode(error, ...BEARABLE) || world.scheduler.fail(error))
      .then(() => (isOver = true));
    while (!isOver && process.isAlive) await world.sleep(10);
  }
}

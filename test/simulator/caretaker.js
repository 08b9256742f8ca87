// An operator's routine under load and faults: quotas, renaming, the page quorum and maintenance.

import { hasCode } from "../../dist/base/errors.js";

const BEARABLE = ["UNAVAILABLE", "OUTCOME_UNKNOWN", "POOL_NOT_FOUND", "NOT_FOUND", "ALREADY_EXISTS", "REFUSED"];
const TASKS_MAX = 8;

export class Caretaker {
  /** The kinds of task that it has begun, whatever came of them. */
  begun = new Set();
  #isStopped = false;
  #underWay;

  constructor(world) {
    this.world = world;
  }

  async run(lengthMs) {
    const { world } = this;
    const kinds = Object.keys(TASKS).filter(() => world.chance(0.6));
    for (let count = 0; count < TASKS_MAX && kinds.length > 0; count++) {
      await world.sleep((lengthMs * world.random()) / 3);
      if (this.#isStopped) return;
      if (world.coordinator.isRunning) await (this.#underWay = this.#try(world.pick(kinds)));
    }
  }

  /** Ends all maintenance, which a clock that was set back would draw out. */
  async stop() {
    const { world } = this;
    this.#isStopped = true;
    await this.#underWay;
    if (this.begun.size === 0) return;
    await world.maps.untilSettled();
    for (; world.map.nodes.some(({ maintenanceUntilMs }) => maintenanceUntilMs); await world.sleep(500))
      if (world.coordinator.isRunning) await this.#try("maintenance ended");
  }

  /** A try ends with the coordinator that it was given to. */
  async #try(kind) {
    const { world } = this;
    const { process, service } = world.coordinator;
    let isOver = false;
    this.begun.add(kind);
    void TASKS[kind](world, service)
      .then(
        () => world.note(kind),
        (error) => hasCode(error, ...BEARABLE) || world.scheduler.fail(error),
      )
      .then(() => (isOver = true));
    while (!isOver && process.isAlive) await world.sleep(10);
  }
}

const TASKS = {
  async "quota set"(world, { upgrades, poolChanges }) {
    await upgrades.finish();
    await poolChanges.set(world.pool.name, { quotaBytes: world.pick([0, 9, 100, 2000]) });
  },

  async "pool renamed"(world, { upgrades, poolChanges }) {
    const { name } = world.pool;
    await upgrades.finish();
    await poolChanges.rename(name, name === "pool" ? "renamed" : "pool");
  },

  /** Never below the first, on which the faults' limits rest. */
  "page quorum set": (world, { poolChanges }) =>
    poolChanges.set(world.pool.name, { pageQuorum: world.pick([world.firstPageQuorum, world.code.width]) }),

  "maintenance begun": (world, { maintenance }) =>
    maintenance.start(world.pick(world.nodes).id, { durationMs: world.pick([500, 5000, 0]), force: world.chance(0.5) }),

  async "maintenance ended"(world, { maintenance }) {
    for (const { id, maintenanceUntilMs } of world.map.nodes) if (maintenanceUntilMs) await maintenance.end(id);
  },
};

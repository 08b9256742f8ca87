// Deletes the pool under load. Once that has returned, no call on the pool may succeed, however old its client's map.

import assert from "node:assert/strict";
import { hasCode } from "../../dist/base/errors.js";

const TRIES_MAX = 12;
const ERASE_MS_MAX = 60_000;
const BEARABLE = ["UNAVAILABLE", "OUTCOME_UNKNOWN", "CONDITION_FAILED", "POOL_NOT_FOUND", "REFUSED"];

export class PoolDeleter {
  #isStopped = false;
  #underWay;
  /** The first call that began after a deletion had returned. */
  #firstLateCall = Infinity;

  constructor(world, objects) {
    Object.assign(this, { world, objects, keys: objects.keys });
  }

  /** Some process has a map without the pool. */
  get isDeleted() {
    return this.world.maps.newest.pools.length === 0;
  }

  /** Tries now and then until it succeeds. A try ends with the coordinator that it was given to. */
  async run(ifEmpty, lengthMs) {
    const { world } = this;
    for (let tries = 0; tries < TRIES_MAX && !this.isDeleted; tries++) {
      await world.sleep((lengthMs * world.random()) / (ifEmpty ? 4 : 1));
      if (ifEmpty && !this.#isStopped && world.chance(0.5)) await this.#deleteKeys();
      if (this.#isStopped) return;
      if (world.coordinator.isRunning) this.#underWay = this.#tryOnce(ifEmpty);
      await this.#underWay;
    }
  }

  /** Resolves when the pool's fate is known. */
  async stop() {
    this.#isStopped = true;
    await this.#underWay;
    await this.world.maps.untilSettled();
  }

  /** For a pool that is deleted. */
  async check() {
    const { world } = this;
    const { calls } = world.history;
    const late = calls.slice(this.#firstLateCall).find(({ outcome, isOurs }) => !isOurs && ["done", "refused"].includes(outcome));
    assert.ok(!late, `a ${late?.kind} of ${late?.key} began after the pool was deleted, and was answered`);
    // A write that meets the deletion between its rounds may have been seen before that.
    for (const call of calls)
      if (call.code === "POOL_NOT_FOUND" && call.kind !== "read") Object.assign(call, { outcome: "open", end: Infinity });
    for (
      const deadline = world.scheduler.now + ERASE_MS_MAX;
      world.survivors.some(({ blocks }) => blocks.size > 0);
      await world.sleep(500)
    )
      assert.ok(world.scheduler.now < deadline, "the deleted pool's blocks are not erased");
  }

  /** Left to the load, the pool would hardly ever be empty. */
  async #deleteKeys() {
    const { world } = this;
    if (this.isDeleted) return;
    const { pool } = world.addClient({ timeoutMs: 1000 });
    const bear = (error) => hasCode(error, ...BEARABLE) || world.scheduler.fail(error);
    await Promise.all(this.keys.map((key) => this.objects.delete(pool, key).catch(bear)));
  }

  async #tryOnce(ifEmpty) {
    const { world } = this;
    const { process, service } = world.coordinator;
    const deleted = service.deletion[ifEmpty ? "deleteIfEmpty" : "delete"](world.pool.name).then(
      () => this.#noteDeleted(ifEmpty),
      (error) => hasCode(error, ...BEARABLE) || world.scheduler.fail(error),
    );
    let isOver = false;
    void deleted.then(() => (isOver = true));
    while (!isOver && process.isAlive) await world.sleep(10);
  }

  #noteDeleted(ifEmpty) {
    const { world } = this;
    const { history } = world;
    world.note(ifEmpty ? "empty pool deleted" : "pool deleted");
    // The guarantees leave out nodes that are out and still run.
    const isUnheard = (node) => world.map.nodes[node.number]?.state === "out";
    if (!world.survivors.some(isUnheard)) this.#firstLateCall = history.calls.length;
    if (ifEmpty) for (const key of this.keys) history.end(history.begin(key, { kind: "read", isOurs: true }), { value: null });
  }
}

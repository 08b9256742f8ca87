// Clients that put, get, list, delete and compare-and-set on a Pool, and record what they see.

import assert from "node:assert/strict";
import { setTimeout as delay } from "node:timers/promises";
import { assertSameBytes, bytesFor, seededRandom } from "./data.js";
import { assertLinearizable, History } from "./linearizability.js";
import { until } from "./wait.js";

/** What a call may end in while nodes fail. Any other error fails the test. */
export const BEARABLE_CODES = ["UNAVAILABLE", "OUTCOME_UNKNOWN", "CONDITION_FAILED"];

/** The calls on a set of keys, which start absent. Each value is unique, and its label gives all of its bytes. */
export class ObjectCalls {
  #written = 0;
  /** The version that each value was seen with. */
  #versions = new Map();
  #lastSeen = new Map();

  constructor({ history, keys, random, sizeOf }) {
    Object.assign(this, { history, keys, random, sizeOf });
  }

  /** One random call. Passes its error on. */
  any(pool) {
    const key = this.keys[Math.floor(this.random() * this.keys.length)];
    const dice = this.random();
    if (dice < 0.3) return this.get(pool, key);
    if (dice < 0.36) return this.stat(pool, key);
    if (dice < 0.4) return this.list(pool);
    if (dice < 0.65) return this.put(pool, key);
    const seen = this.lastSeen(key);
    if (dice < 0.88) return this.put(pool, key, seen);
    return this.delete(pool, key, dice < 0.92 && seen ? seen : undefined);
  }

  put(pool, key, ifValue) {
    const size = this.sizeOf(this.random);
    const value = `${++this.#written}:${size}`;
    const store = (conditions) => pool.put(key, bytesFor(key + value, size), { metadata: { value }, ...conditions });
    return this.write(key, value, ifValue, store);
  }

  /** `store(conditions)` makes the value current, and resolves to its object. */
  write(key, value, ifValue, store) {
    const conditions = this.#condition(ifValue);
    return this.history.record(key, { kind: "write", value, ifValue }, async () => void this.#see(key, await store(conditions)));
  }

  /** A value that the key has had of late, or null for none. */
  lastSeen(key) {
    return this.#lastSeen.get(key) ?? null;
  }

  delete(pool, key, ifValue) {
    return this.history.record(key, { kind: "delete", ifValue }, async () => {
      const existed = await pool.delete(key, this.#condition(ifValue));
      this.#see(key, undefined);
      return { existed };
    });
  }

  get(pool, key) {
    return this.#read(key, async () => {
      const object = await pool.get(key);
      const { value } = object.metadata;
      assertSameBytes(object.body, bytesFor(key + value, Number(value.split(":")[1])), `the bytes of ${key} = ${value}`);
      return object;
    });
  }

  stat(pool, key) {
    return this.#read(key, () => pool.stat(key));
  }

  /** A listing is a read of each key. */
  list(pool) {
    const listing = (async () => {
      // The reads are recorded as begun before the listing is.
      await undefined;
      const objects = new Map();
      for await (const object of pool.list({ prefix: commonPrefix(this.keys) })) objects.set(object.key, object);
      return objects;
    })();
    return Promise.all(this.keys.map((key) => this.#read(key, async () => (await listing).get(key))));
  }

  async readAll(pool) {
    for (const key of this.keys) await this.get(pool, key);
  }

  #read(key, fetch) {
    const absent = (error) => (error.code === "NOT_FOUND" ? undefined : Promise.reject(error));
    return this.history.record(key, { kind: "read" }, async () => ({ value: this.#see(key, await fetch().catch(absent)) }));
  }

  #see(key, object) {
    const value = object ? object.metadata.value : null;
    // Keeping an old value now and then makes conditions fail even where calls seldom overlap.
    if (this.random() < 0.75) this.#lastSeen.set(key, value);
    if (!object) return value;
    assert.equal(object.version, this.#versions.get(value) ?? object.version, `${key} = ${value} was seen with two versions`);
    this.#versions.set(value, object.version);
    return value;
  }

  #condition(ifValue) {
    if (ifValue === undefined) return {};
    return ifValue === null ? { ifAbsent: true } : { ifVersion: this.#versions.get(ifValue) };
  }
}

function commonPrefix(keys) {
  let [prefix] = keys;
  while (!keys.every((key) => key.startsWith(prefix))) prefix = prefix.slice(0, -1);
  return prefix;
}

/**
 * Runs clients until it is stopped. `pools` is one Pool, or the same pool through several connections. No key may start
 * with `prefix` yet. `sizeOf(random)` gives each value's size, and `pauseMs` is each client's mean pause between calls.
 *
 *     const load = startLoad(cluster.pool());
 *     await load.progress(50);     // 50 more calls have succeeded
 *     await load.finish();         // stops, reads every key, and throws unless the history is linearizable
 */
export function startLoad(pools, options = {}) {
  const { keys = 6, prefix = "history/", seed = 1, sizeOf = (random) => Math.floor(random() * 3000) } = options;
  const names = Array.from({ length: keys }, (_, index) => prefix + index);
  const calls = new ObjectCalls({ history: new History(), keys: names, random: seededRandom(seed), sizeOf });
  return startCalls([pools].flat(), calls, options);
}

/** As `startLoad`, for any `calls` that have `any(target)`, `readAll(target)`, a history and a source of randomness. */
export function startCalls(targets, calls, { clients = 4, pauseMs = 10, bearable = BEARABLE_CODES } = {}) {
  const { history, random } = calls;
  const faults = [];
  let succeeded = 0;
  let isStopped = false;
  const runClient = async (target) => {
    while (!isStopped && faults.length === 0) {
      await calls.any(target).then(
        () => succeeded++,
        (error) => bearable.includes(error.code) || faults.push(error),
      );
      await delay(2 * pauseMs * random());
    }
  };
  const running = Array.from({ length: clients }, (_, index) => runClient(targets[index % targets.length]));
  const throwAnyFault = () => assert.ifError(faults[0]);
  const load = {
    history,
    async progress(count, timeoutMs) {
      const target = succeeded + count;
      await until(`${count} more calls have succeeded`, () => succeeded >= target || faults.length > 0, timeoutMs);
      throwAnyFault();
    },
    /** Never rejects, so it suits `t.after`. */
    async stop() {
      isStopped = true;
      await Promise.all(running);
    },
    /** Resolves to the history's counts of each outcome. It may be called again, to read the keys again. */
    async finish(target = targets[0]) {
      await load.stop();
      throwAnyFault();
      await calls.readAll(target);
      assertLinearizable(history);
      return history.counts();
    },
  };
  return load;
}

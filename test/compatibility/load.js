// Old and new clients on the same objects and the same volume, directly, through the gateway and through S3.

import assert from "node:assert/strict";
import { bodyOf } from "../s3/support.js";
import { seededRandom } from "../support/data.js";
import { BEARABLE_CODES, ObjectCalls, startCalls } from "../support/history-load.js";
import { VolumeCalls } from "../support/history-volume.js";
import { History } from "../support/linearizability.js";
import { until } from "../support/wait.js";
import { NEW, OLD } from "./cluster.js";

const PAGE_BYTES = 4096;
const PAUSE_MS = 120;
const CALLS_PER_STEP = 2;
/** The clients fight over three keys. On a starved machine one of them can lose for longer than the default timeout. */
const PATIENT = { timeoutMs: 60_000 };

export class MixedLoad {
  #loads = [];
  #callers = [];
  #failures = [];
  /** Odd while the gateway is away. */
  #gatewayChanges = 0;

  static async start(t, cluster, s3) {
    const load = new MixedLoad();
    t.after(() => Promise.all(load.#loads.map((each) => each.stop())));
    const pools = [];
    for (const build of [OLD, NEW]) {
      const direct = await cluster.connect({ release: build.isRelease, ...PATIENT });
      pools.push({ name: `the ${build.name} SDK`, target: direct.pool("default") });
      const remote = await cluster.connectToGateway(build, PATIENT);
      pools.push({ name: `the ${build.name} SDK at the gateway`, target: remote.pool("default"), usesGateway: true });
    }
    const volume = await pools[0].target.createVolume("disk", { size: 4 * PAGE_BYTES, pageSize: PAGE_BYTES });
    const volumes = await Promise.all(pools.map(async (pool) => ({ ...pool, target: await pool.target.openVolume("disk") })));
    const common = (seed) => ({ history: new History(), random: seededRandom(seed) });
    const sizeOf = (random) => Math.floor(400_000 * random() ** 6);
    load.#add(pools, new ObjectCalls({ ...common(1), sizeOf, keys: ["history/0", "history/1", "history/2"] }));
    load.#add(volumes, new VolumeCalls({ ...common(2), volume }));
    const bucket = { name: "S3", target: asPool(s3), usesGateway: true };
    load.#add([bucket], new PutsAndGets({ ...common(3), sizeOf, keys: ["history-s3"] }));
    return load;
  }

  /** Waits until each client has had more calls answered, and throws if one failed that should not have. */
  async progress() {
    const goals = this.#callers.map(({ answered }) => answered + CALLS_PER_STEP);
    const isDone = () => this.#callers.every(({ answered }, at) => answered >= goals[at]);
    await until("each client has made more calls", () => this.#failures.length > 0 || isDone());
    assert.ifError(this.#failures[0]);
  }

  /** The only calls that may fail are those to the gateway that overlap `restart`. */
  async whileGatewayIsAway(restart) {
    this.#gatewayChanges++;
    await restart();
    this.#gatewayChanges++;
  }

  /** Throws unless each history is linearizable. Resolves to their counts of each outcome. */
  async finish() {
    const counts = await Promise.all(this.#loads.map((load) => load.finish()));
    assert.ifError(this.#failures[0]);
    return counts;
  }

  #add(clients, calls) {
    const callers = clients.map((client) => ({ ...client, answered: 0 }));
    const { history, random } = calls;
    const watched = {
      history,
      random,
      any: (caller) => this.#call(caller, calls),
      readAll: ({ target }) => calls.readAll(target),
    };
    this.#callers.push(...callers);
    this.#loads.push(startCalls(callers, watched, { clients: callers.length, pauseMs: PAUSE_MS }));
  }

  async #call(caller, calls) {
    const changes = this.#gatewayChanges;
    try {
      await calls.any(caller.target);
      caller.answered++;
    } catch (error) {
      const metRestart = caller.usesGateway && (changes % 2 === 1 || changes !== this.#gatewayChanges);
      if (error.code === "CONDITION_FAILED") caller.answered++;
      else if (!metRestart || !BEARABLE_CODES.includes(error.code))
        this.#failures.push(new Error(`a call of ${caller.name} failed with ${error.code}: ${error.message}`, { cause: error }));
    }
  }
}

class PutsAndGets extends ObjectCalls {
  any(pool) {
    return this.random() < 0.5 ? this.put(pool, this.keys[0]) : this.get(pool, this.keys[0]);
  }
}

/** A bucket with the `put` and `get` of a Pool. S3 does not say whether a call that failed took effect. */
function asPool(s3) {
  const translate = (cause) => {
    const code = cause.name === "NoSuchKey" ? "NOT_FOUND" : "OUTCOME_UNKNOWN";
    throw Object.assign(new Error(`${cause.name}: ${cause.message}`, { cause }), { code });
  };
  const put = async (Key, Body, { metadata }) => {
    const { ETag } = await s3.putObject({ Bucket: "default", Key, Body, Metadata: metadata });
    return { version: ETag, metadata };
  };
  const get = async (Key) => {
    const response = await s3.getObject({ Bucket: "default", Key });
    return { version: response.ETag, metadata: response.Metadata, body: await bodyOf(response) };
  };
  return { put: (...args) => put(...args).catch(translate), get: (key) => get(key).catch(translate) };
}

// What all simulated machines share, and the clients. Each runs the real code on the simulator's clock and network.

import { hasCode, StrewnError } from "../../dist/base/errors.js";
import { DirectPool } from "../../dist/client/direct/direct-pool.js";
import { putObject } from "../../dist/model/objects/put.js";
import { Session } from "../../dist/model/session.js";
import { supersedes } from "../../dist/map/lineage.js";
import { Proposer } from "../../dist/protocol/proposer/proposer.js";
import { Links } from "./network.js";
import { Process } from "./scheduler.js";

const BETWEEN_REFRESHES_MS = 25;
export const CAPACITY_BYTES = 2 ** 30;

export class Host {
  /** For each call that it has yet to answer, what to do if it dies first. */
  owed = new Set();
  diedSilently = false;

  constructor(world, name) {
    Object.assign(this, { world, name });
    const ignore = () => undefined;
    const onTrouble = ({ err }) => {
      if (err && (!(err instanceof StrewnError) || hasCode(err, "INTERNAL"))) world.scheduler.fail(err);
    };
    this.log = { debug: ignore, info: ignore, warn: onTrouble, error: onTrouble };
  }

  get isRunning() {
    return Boolean(this.process?.isAlive) && !this.process.isPaused;
  }

  /** A host that dies silently leaves its callers waiting; otherwise they are refused at once. */
  kill(silently = false) {
    if (this.process) this.process.isAlive = false;
    this.diedSilently = silently;
    for (const onDeath of this.owed) onDeath();
    this.owed.clear();
  }

  newProcess() {
    const process = new Process(this.world.scheduler, this);
    process.skewMs = this.process?.skewMs ?? 0;
    return process;
  }
}

/** A process's copy of the map, fetched from the coordinator or else from a node: a `MapSource`. */
export class Maps {
  /** While set, no newer map is taken. */
  isFrozen = false;
  heedsNews = true;
  #running;
  #next;
  #informant;

  constructor(world, process, map, { persist, onChange } = {}) {
    Object.assign(this, { world, process, map, persist, onChange });
  }

  current() {
    return this.map;
  }

  refresh() {
    if (!this.#running) return (this.#running = this.#look().finally(() => (this.#running = undefined)));
    return (this.#next ??= this.#running.then(async () => {
      await this.process.sleep(BETWEEN_REFRESHES_MS);
      this.#next = undefined;
      await this.refresh();
    }));
  }

  noteEpoch(epoch, informant) {
    if (epoch <= this.map.epoch || !this.heedsNews) return;
    this.#informant = informant;
    if (!this.#running) void this.refresh();
  }

  async adopt(map) {
    if (!map || !supersedes(map, this.map) || this.isFrozen) return;
    this.world.maps.noteUsed(map);
    await this.persist?.(map);
    if (map.epoch <= this.map.epoch) return;
    this.map = map;
    this.onChange?.();
  }

  async #look() {
    const { network, coordinator, nodes } = this.world;
    const ask = (host) => network.call(this.process, host, async () => host.describe()).then((map) => this.adopt(map));
    await ask(coordinator)
      .catch(() => ask(this.#informant ?? this.world.pick(nodes)))
      .catch(() => (this.#informant = undefined));
  }
}

export class ClientHost extends Host {
  /** The requests of one that `isOld` carry no level, like those of release 0.1. */
  constructor(world, name, { timeoutMs = 10_000, map = world.maps.newest, isOld = false } = {}) {
    super(world, name);
    this.isOld = isOld;
    this.oldRequests = 0;
    const process = (this.process = this.newProcess());
    const maps = (this.maps = new Maps(world, process, map));
    const links = new Links(world, process, maps);
    const call = (to, request) => (this.oldRequests++, links.call(to, { ...request, level: 0 }));
    const network = isOld ? { call, quietMs: (to) => links.quietMs(to) } : links;
    const proposer = new Proposer({ clock: process, random: world.random, network, maps });
    this.session = new Session(proposer, timeoutMs);
    this.pool = new SmallBodyPool(this.session, world.pool.name);
  }
}

/** Stores values of this size, which real clients keep in the head, as they store large ones: noted, in a body, swept. */
export const BODY_BYTES = 77;

class SmallBodyPool extends DirectPool {
  async put(key, bytes, options) {
    if (bytes.length !== BODY_BYTES) return super.put(key, bytes, options);
    return putObject(this.session, await this.entry(), key, { blocks: () => [bytes] }, options);
  }
}

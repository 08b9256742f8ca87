// The three kinds of machine, each running the real code on the simulator's clock, network and disk.

import { hasCode, StrewnError } from "../../dist/base/errors.js";
import { DirectPool } from "../../dist/client/direct-pool.js";
import { putObject } from "../../dist/client/put.js";
import { Session } from "../../dist/client/session.js";
import { Sweeper } from "../../dist/client/sweeper.js";
import { Coordinator } from "../../dist/coordinator/coordinator.js";
import { MapKeeper } from "../../dist/coordinator/map-keeper.js";
import { Holder, zeroCounters } from "../../dist/protocol/holder.js";
import { Proposer } from "../../dist/protocol/proposer.js";
import { Upkeep } from "../../dist/protocol/upkeep/upkeep.js";
import { Disk, Store } from "./disk.js";
import { Links } from "./network.js";
import { Process } from "./scheduler.js";

const HEARTBEAT_MS = 500;
const BETWEEN_REFRESHES_MS = 25;
export const CAPACITY_BYTES = 2 ** 30;

class Host {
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
class Maps {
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
    if (!map || map.epoch <= this.map.epoch || this.isFrozen) return;
    await this.persist?.(map);
    if (map.epoch <= this.map.epoch) return;
    this.map = map;
    this.onChange?.();
  }

  async #look() {
    const { network, coordinator, nodes } = this.world;
    const ask = (host) => network.call(this.process, host, async () => host.maps.current()).then((map) => this.adopt(map));
    await ask(coordinator)
      .catch(() => ask(this.#informant ?? this.world.pick(nodes)))
      .catch(() => (this.#informant = undefined));
  }
}

export class NodeHost extends Host {
  disk = new Disk();
  /** Its disk is gone for good. */
  isDestroyed = false;
  skipsHeartbeats = false;

  /** A node with the name of an earlier one is that machine with an empty disk. */
  constructor(world, name) {
    super(world, name);
    this.id = `id${world.nodes.length}`;
    this.address = `${name}:1`;
  }

  /** Its records as they are now, durable or not. */
  get blocks() {
    return this.process?.isAlive ? this.store.blocks : this.disk.blocks;
  }

  get number() {
    return this.world.map.nodes.findIndex(({ id }) => id === this.id);
  }

  start() {
    this.starting = this.newProcess();
    if (this.disk.map) this.#serve(this.starting);
    void this.#beat(this.starting);
  }

  get isStarted() {
    return Boolean(this.starting?.isAlive);
  }

  kill(silently) {
    if (this.process?.isAlive) this.store.crash(this.world.random() < 0.5);
    if (this.starting) this.starting.isAlive = false;
    super.kill(silently);
  }

  destroy(silently) {
    this.kill(silently);
    this.isDestroyed = true;
    this.disk = new Disk();
  }

  /** As a real node does, it first fetches the map that a request is from. */
  handle(request) {
    const { maps, holder } = this;
    const isKnown = () => [request, ...(request.listNames?.seats ?? [])].every(({ epoch }) => epoch <= maps.current().epoch);
    if (isKnown()) return holder.handle(request);
    return maps.refresh().then(() => (isKnown() ? holder.handle(request) : { refusal: "pool" }));
  }

  #serve(process) {
    const { world, disk, log } = this;
    const { random } = world;
    const persist = async (map) => {
      await process.sleep(world.diskMs());
      if (map.epoch > disk.map.epoch) disk.map = map;
    };
    const maps = new Maps(world, process, disk.map, { persist, onChange: () => upkeep.onNewMap() });
    const store = new Store(
      disk,
      process,
      () => world.diskMs(),
      (name, record) => world.onBlock(this, name, record),
    );
    const node = disk.map.nodes.findIndex(({ id }) => id === this.id);
    const isFit = () => maps.current().nodes[node].damageId === disk.damageId;
    const holder = new Holder({ node, store, clock: process, map: () => maps.current(), isFit, counters: zeroCounters() });
    const links = new Links(world, process, maps);
    const callSelf = async (request) => {
      const reply = await holder.handle(request);
      world.trace?.exchange(this, this, request, reply);
      return reply;
    };
    const network = {
      call: (to, request) => (to === node ? callSelf(request) : links.call(to, request)),
      quietMs: (to) => (to === node ? 0 : links.quietMs(to)),
    };
    Object.assign(this, { process, maps, store, holder });
    const proposer = new Proposer({ clock: process, random, network, maps });
    const sweeper = new Sweeper(proposer);
    const upkeep = new Upkeep({ holder, proposer, tenant: sweeper, log }, [sweeper.strayJob(store)]);
  }

  async #beat(process) {
    const { world, disk, id, name, address } = this;
    const { coordinator, network } = world;
    for (; ; await process.sleep(HEARTBEAT_MS)) {
      if (this.skipsHeartbeats) continue;
      const knownEpoch = disk.map?.epoch ?? 0;
      const beat = {
        clusterId: "",
        id,
        name,
        address,
        zone: "",
        capacityBytes: CAPACITY_BYTES,
        damageId: disk.damageId,
        knownEpoch,
      };
      const answer = network.call(process, coordinator, () => coordinator.service.membership.heartbeat(beat));
      const map = await answer.catch(() => undefined);
      if (!map) continue;
      if (disk.map) await this.maps.adopt(map);
      else {
        disk.map = map;
        this.#serve(process);
      }
    }
  }
}

export class CoordinatorHost extends Host {
  #saving;

  constructor(world, map) {
    super(world, "coordinator");
    this.storedMap = map;
  }

  /** It may be about to act on what it has already been told. */
  get isDeciding() {
    return this.process.isAlive && (this.links.pending > 0 || this.#saving !== undefined || this.process.isPaused);
  }

  async start() {
    const { world, log } = this;
    const process = this.newProcess();
    const save = async (map) => {
      this.#saving = map;
      await process.sleep(world.diskMs());
      this.#land();
    };
    const maps = await MapKeeper.open({ load: async () => this.storedMap, save }, "");
    const network = new Links(world, process, maps);
    const { random, outAfterMs } = world;
    const service = new Coordinator({ maps, network, clock: process, random, log, outAfterMs, probe: async () => undefined });
    Object.assign(this, { process, maps, service, links: network });
  }

  kill(silently) {
    if (this.#saving && this.world.random() < 0.5) this.#land();
    this.#saving = undefined;
    super.kill(silently);
  }

  #land() {
    this.storedMap = this.#saving;
    this.#saving = undefined;
    this.world.trace?.map(this.storedMap);
  }
}

export class ClientHost extends Host {
  constructor(world, name, { timeoutMs = 10_000, map = world.map } = {}) {
    super(world, name);
    const process = (this.process = this.newProcess());
    const maps = (this.maps = new Maps(world, process, map));
    const proposer = new Proposer({ clock: process, random: world.random, network: new Links(world, process, maps), maps });
    this.session = new Session(proposer, timeoutMs);
    this.pool = new SmallBodyPool(this.session, map.pools[0].name);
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

// The coordinator's machine, with a store that can be lost or put back from a backup.

import { hasCode, messageOf } from "../../dist/base/errors.js";
import { THIS_BUILD } from "../../dist/base/release.js";
import { Coordinator } from "../../dist/coordinator/coordinator.js";
import { MapKeeper } from "../../dist/coordinator/map-keeper.js";
import { ensureNewestMap } from "../../dist/coordinator/restore.js";
import { Host } from "./hosts.js";
import { Links } from "./network.js";

export class CoordinatorHost extends Host {
  #saving;
  #terms = 0;

  constructor(world, map) {
    super(world, "coordinator");
    /** The last map that it stored, even if the store has lost it since. */
    this.storedMap = map;
    /** What the store holds. */
    this.onDisk = map;
  }

  /** It runs, and its map is the one in use. */
  get isSettled() {
    return this.process.isAlive && this.service.publisher.isCurrent && this.maps.current() === this.world.maps.newest;
  }

  /** It may be about to act on what it has already been told, or the next map may be another than the stored one. */
  get isDeciding() {
    if (this.onDisk !== this.storedMap || this.storedMap !== this.world.maps.newest) return true;
    return this.process.isAlive && (this.links.pending > 0 || this.#saving !== undefined || this.process.isPaused);
  }

  get isStarted() {
    return Boolean(this.starting?.isAlive);
  }

  async heartbeat(beat) {
    const { maps, service } = this;
    const reply = await service.membership.heartbeat(beat);
    if (maps.isConfirmed && this.onDisk !== this.storedMap) {
      // The backup lacks only changes that were never published.
      this.world.maps.noteBuiltOn(this.onDisk.epoch);
      this.storedMap = this.onDisk;
    }
    return reply;
  }

  /** As its Describe does for a caller that has a map. */
  describe() {
    const { publisher, maps } = this.service;
    if (publisher.published && !maps.isSuperseded) return publisher.published;
    throw new Error("the coordinator cannot vouch for its map");
  }

  /** Resolves to whether it runs. It refuses an old store, and a restore that lacks a node, and `refusal` then says why. */
  async start(restore) {
    const { world } = this;
    const process = (this.starting = this.newProcess());
    let restoredEpoch;
    const save = async (map, previousEpoch) => {
      if (!restore) world.maps.noteBuiltOn(previousEpoch);
      this.#saving = map;
      await process.sleep(world.diskMs());
      this.#land();
    };
    const store = { load: async () => this.onDisk, save, limitFor: () => world.mapLimit };
    const { random, outAfterMs } = world;
    const log = { ...this.log, warn: ({ fromEpoch }) => (restoredEpoch = fromEpoch) };
    try {
      // The look at the start finds only what the heartbeats would, so most starts go without it.
      if (restore || (this.onDisk !== this.storedMap && world.chance(0.5)))
        await ensureNewestMap(store, this.#nodesFor(process), { restore, random, log });
    } catch (error) {
      if (!hasCode(error, "REFUSED", "UNAVAILABLE", "INVALID_ARGUMENT")) throw error;
      this.refusal = error.message;
      return (process.isAlive = false);
    }
    if (restoredEpoch) world.maps.noteBuiltOn(restoredEpoch);
    restore = undefined;
    const maps = await MapKeeper.open(store, `term${++this.#terms}`);
    const network = new Links(world, process, maps);
    const probe = async () => undefined;
    const askCoordinator = async (address) => ({ address, ...THIS_BUILD });
    const service = new Coordinator({ maps, network, clock: process, random, log: this.log, outAfterMs, probe, askCoordinator });
    Object.assign(this, { process, maps, service, links: network });
    return true;
  }

  kill(silently) {
    if (this.#saving && this.world.random() < 0.5) this.#land();
    this.#saving = undefined;
    this.starting.isAlive = false;
    super.kill(silently);
  }

  #nodesFor(process) {
    const { network, nodes } = this.world;
    const ask = (address) => {
      const node = nodes.findLast((other) => other.address === address);
      const answer = async () => ({ map: node.disk.map, proposal: node.follower.proposal() });
      // A node that has only a proposal serves no blocks, but it answers this.
      const host = node.disk.map ? node : Object.create(node, { process: { value: node.starting } });
      return network.call(process, host, answer).catch(messageOf);
    };
    const askPatiently = async (address) => {
      const answer = await ask(address);
      return typeof answer === "string" ? ask(address) : answer;
    };
    return { glance: ask, askPatiently };
  }

  #land() {
    this.storedMap = this.onDisk = this.#saving;
    this.#saving = undefined;
    this.world.trace?.map(this.storedMap);
  }
}

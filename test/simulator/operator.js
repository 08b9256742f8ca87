// What an operator does to the coordinator's store, by mishap and to recover.

import { hasCode } from "../../dist/base/errors.js";
import { membersOf } from "../../dist/map/majority.js";

const LOOK_EVERY_MS = 4000;
const BEARABLE = ["REFUSED", "NOT_FOUND", "UNAVAILABLE", "OUTCOME_UNKNOWN"];

export class Operator {
  #backups = [];
  #isAttending = false;
  /** Nodes that may have lost a map which they had stored. */
  #forgetful = new Set();

  constructor(world) {
    this.world = world;
    this.backUp();
  }

  /** The store has not been lost or put back, or the coordinator has recovered from that. */
  get hasSoundStore() {
    const { onDisk, storedMap } = this.world.coordinator;
    return onDisk === storedMap;
  }

  backUp() {
    if (this.hasSoundStore) this.#backups.push(this.world.map);
  }

  /** A node has lost its maps, or has been given up. The majority that shows a backup to be old may have needed it. */
  noteLoss(node) {
    this.#forgetful.add(node);
    this.#backups = [];
  }

  /** Leaves the coordinator stopped, and says whether it has. */
  loseStore() {
    return this.#replaceStore("lost map", undefined);
  }

  /** As `loseStore`. */
  putBackupBack() {
    const backup = this.world.pick(this.#backups.filter(({ epoch }) => epoch < this.world.map.epoch));
    return Boolean(backup) && this.#replaceStore("old backup", backup);
  }

  /** Starts the coordinator, with a restore if it needs one. */
  async startCoordinator() {
    const { coordinator } = this.world;
    if (coordinator.isStarted || (coordinator.onDisk && (await coordinator.start()))) return;
    await this.#restore();
  }

  /** Resolves to whether the coordinator has done it. */
  drain(node, cancel) {
    const { world } = this;
    // Giving up the nodes that know better is the one way to make an old backup win.
    if (!world.coordinator.isRunning || !this.hasSoundStore) return Promise.resolve(false);
    if (world.map.nodes[node.number]?.state !== "up" || !world.coordinator.isSettled) this.noteLoss(node);
    return world.coordinator.service.drain(node.id, cancel).then(
      () => true,
      (error) => (hasCode(error, ...BEARABLE) ? false : world.scheduler.fail(error)),
    );
  }

  /** Follows the status's advice from now on. */
  async attend() {
    const { world } = this;
    const { coordinator } = world;
    this.#isAttending = true;
    for (; ; await world.sleep(LOOK_EVERY_MS)) {
      if (coordinator.process.isAlive && (coordinator.maps.isSuperseded || coordinator.service.publisher.mayBeOutdated)) {
        world.note("superseded coordinator");
        coordinator.kill();
        await this.#restore();
      }
      await this.startCoordinator();
      if (!coordinator.process.isAlive || !coordinator.service.publisher.hindrance()) continue;
      for (const { id, state } of coordinator.maps.current().nodes) {
        const node = this.#host(id);
        if (node.isDestroyed && state !== "up") void this.drain(node, false);
      }
    }
  }

  #host(id) {
    return this.world.nodes.find((node) => node.id === id);
  }

  #replaceStore(what, map) {
    const { world } = this;
    const isPending = world.survivors.some(({ rollback }) => rollback);
    if (!this.hasSoundStore || isPending || !this.#isMinority([])) return false;
    // With an even number of nodes, half of them gone would keep the coordinator from confirming any map.
    if ([world.map, map].some((one) => one && !this.#isMinority([], one))) return false;
    world.note(what);
    world.coordinator.kill();
    world.coordinator.onDisk = map;
    return true;
  }

  /** It goes on without the nodes that do not answer, if they are a minority. */
  async #restore() {
    const { world } = this;
    const { coordinator } = world;
    const from = world.survivors
      .filter(({ isRunning, isStarted, disk }) => isRunning || (isStarted && !disk.map))
      .map(({ address }) => address);
    const start = async (without) => from.length > 0 && !coordinator.isStarted && coordinator.start({ from, without });
    if (await start([])) return world.note("restore");
    const names = /--restore-without "(.*)"/.exec(coordinator.refusal)?.[1].split(",");
    const absent = world.nodes.filter(({ name, isDestroyed }) => !isDestroyed && names?.includes(name));
    // Nodes that never stored a map have none to give, so in the end more than a minority may have to be left out.
    const hasNewest = (node) => !absent.includes(node) && node.disk.map?.epoch >= world.maps.newest.epoch;
    const mayGoOn = this.#isMinority(absent) || (this.#isAttending && world.survivors.some(hasNewest));
    if (names && mayGoOn && (await start(names))) world.note("restore without some");
  }

  #isMinority(absent, map = this.world.maps.newest) {
    const members = membersOf(map).map(({ id }) => this.#host(id));
    const lacking = members.filter((node) => absent.includes(node) || node.isDestroyed || this.#forgetful.has(node));
    return lacking.length * 2 < members.length;
  }
}

// What goes wrong in a random run. Faults that pass have no limit; those that destroy stay within what the pool promises to bear.

import { assign } from "../../dist/map/edits.js";
import { groupView, groupViews, isUp, voterQuorum } from "../../dist/map/groups.js";
import { lossesBorne } from "../../dist/map/quorums.js";
import { FAIR_WEATHER } from "./network.js";
import { Operator } from "./operator.js";

const NODES_MAX = 12;

export class Faults {
  /** Nodes whose pages are, or may be, gone. */
  #lost = new Set();
  #lostWhileWhole = 0;
  #drained = new Set();
  #isOver = false;
  #operator;
  /** By node. */
  #snapshots = new Map();

  /** `onClientDeath` starts another. */
  constructor(world, onClientDeath) {
    Object.assign(this, { world, onClientDeath });
    const all = [
      "crash",
      "crashMany",
      "pause",
      "cut",
      "isolate",
      "mute",
      "skew",
      "killClient",
      "freezeMap",
      "restartCoordinator",
    ];
    all.push(
      "wipe",
      "destroy",
      "damage",
      "rot",
      "fill",
      "grow",
      "drain",
      "replace",
      "replace",
      "replace",
      "handOver",
      "handOver",
    );
    all.push("loseMap", "backUp", "startFromBackup", "snapshot", "rollBack");
    this.#operator = new Operator(world);
    for (const node of world.nodes) this.snapshot(node);
    // Runs that each leave out some kinds find more than runs that have a little of everything.
    this.kinds = all.filter(() => world.chance(0.55));
    if (world.watchesHealth) this.kinds.push("slowDisk", "failingDisk", "oneWay");
  }

  strike() {
    const kind = this.world.pick(this.kinds);
    if (kind) this[kind]();
  }

  /** Ends every fault that can end, and adds nodes if too few are left. */
  calm() {
    const { world } = this;
    this.#isOver = true;
    world.network.weather = FAIR_WEATHER;
    world.network.mend();
    for (const client of world.clients) client.maps.isFrozen = false;
    for (const node of world.survivors) {
      node.disk.isFull = node.skipsHeartbeats = false;
      Object.assign(node.health, { extraDiskMs: 0, failingWrites: undefined });
      if (!node.isStarted) node.start();
    }
    const staying = world.survivors.filter((node) => !this.#drained.has(node));
    for (let count = staying.length; count < world.code.width; count++) world.addNode();
    this.#operator.attend().catch((error) => world.scheduler.fail(error));
  }

  /** While every page is in place, a pool bears more than the D - k losses that any write is sure to. */
  loseWhileWhole() {
    const { world } = this;
    const count = 1 + Math.floor(world.random() * lossesBorne(world.code));
    for (const node of world.shuffled(world.survivors).slice(0, Math.min(count, lossesBorne(world.code)))) {
      this.#lostWhileWhole++;
      this.#lost.add(node);
      this.#destroy(node, world.chance(0.5));
    }
  }

  crash(node = this.#anyNode()) {
    if (!node.isStarted) return;
    this.world.note("crash", node.name);
    node.kill(this.world.chance(0.3));
    this.#later(() => node.isStarted || node.isDestroyed || node.start());
  }

  crashMany() {
    for (const node of this.world.survivors) if (this.world.chance(0.6)) this.crash(node);
  }

  pause() {
    const { process, name } = this.#anyHost();
    if (!process) return;
    this.world.note("pause", name);
    process.pausedUntil = Math.max(process.pausedUntil, this.world.scheduler.now + this.#durationMs());
  }

  cut() {
    const host = this.#anyHost();
    const others = this.#hosts().filter(() => this.world.chance(0.4));
    this.#partition("cut", host, others);
  }

  isolate() {
    this.#partition("isolate", this.#anyNode(), this.#hosts());
  }

  mute() {
    const node = this.#anyNode();
    this.world.note("lost heartbeats", node.name);
    node.skipsHeartbeats = true;
    this.#later(() => (node.skipsHeartbeats = false));
  }

  slowDisk() {
    const { health, name } = this.#anyNode();
    this.world.note("slow disk", name);
    health.extraDiskMs = this.world.pick([200, 1500]);
    this.#muchLater(() => (health.extraDiskMs = 0));
  }

  failingDisk() {
    const { health, name } = this.#anyNode();
    this.world.note("failing disk", name);
    health.failingWrites = this.world.pick(["all", "commits"]);
    this.#muchLater(() => (health.failingWrites = undefined));
  }

  oneWay() {
    const node = this.#anyNode();
    const hosts = this.world.network[this.world.pick(["deaf", "deaf", "mute"])];
    this.world.note("one-way node", node.name);
    hosts.add(node);
    this.#muchLater(() => hosts.delete(node));
  }

  skew() {
    const { world } = this;
    const { process, name } = this.#anyHost();
    if (!process) return;
    process.skewMs = world.pick([100, 10_000, 3e7, 3e11]) * (2 * world.random() - 1);
    world.note("skew", name, Math.round(process.skewMs));
  }

  killClient() {
    const client = this.world.pick(this.#clients());
    if (!client) return;
    this.world.note("dead client", client.name);
    client.kill();
    this.onClientDeath(client);
  }

  freezeMap() {
    const client = this.world.pick(this.#clients());
    if (!client) return;
    this.world.note("stale map", client.name);
    client.maps.isFrozen = true;
    this.#later(() => (client.maps.isFrozen = false));
  }

  restartCoordinator() {
    const { coordinator } = this.world;
    if (!coordinator.process.isAlive) return;
    this.world.note("coordinator restart");
    coordinator.kill();
    this.#startCoordinatorLater();
  }

  loseMap() {
    if (this.#operator.loseStore()) this.#startCoordinatorLater();
  }

  backUp() {
    this.#operator.backUp();
  }

  startFromBackup() {
    if (this.#operator.putBackupBack()) this.#startCoordinatorLater();
  }

  snapshot(node = this.#anyNode()) {
    if (node.disk.map && !node.rollback) this.#snapshots.set(node, node.snapshot());
  }

  rollBack() {
    const { world } = this;
    const node = this.#anyNode();
    const snapshot = this.#snapshots.get(node);
    if (!(snapshot?.commits < node.disk.commits) || !this.#maySpareVotes(node) || !this.#takePages(node)) return;
    world.note("rolled-back disk", node.name);
    this.#snapshots.delete(node);
    this.#operator.noteLoss(node);
    node.revertTo(snapshot);
    this.#later(() => node.isStarted || node.isDestroyed || node.start());
  }

  wipe() {
    const node = this.#anyNode();
    if (this.#maySpareVotes(node) && this.#takePages(node)) this.#destroy(node, true);
  }

  destroy() {
    const node = this.#anyNode();
    if (this.#maySpareVotes(node) && this.#takePages(node)) this.#destroy(node, false);
  }

  damage() {
    const { world } = this;
    const node = this.#anyNode();
    if (!node.disk.map || !this.#maySpareVotes(node)) return;
    const lossRate = world.chance(0.5) && this.#takePages(node) ? world.pick([0.5, 1]) : 0;
    this.crash(node);
    world.note("damage", node.name, lossRate);
    node.disk.damage(`damage${world.tally.damage}`, () => world.chance(lossRate));
  }

  rot() {
    const node = this.#anyNode();
    if (!this.#takePages(node)) return;
    this.world.note("rotten pages", node.name);
    for (const { pages } of node.blocks.values()) for (const { place } of pages) place.bytes = undefined;
  }

  fill() {
    const { disk, name } = this.#anyNode();
    this.world.note("full disk", name);
    disk.isFull = true;
    this.#later(() => (disk.isFull = false));
  }

  grow() {
    if (this.world.nodes.length < NODES_MAX) this.world.note("new node", this.world.addNode().name);
  }

  drain() {
    const { world } = this;
    const node = this.#anyNode();
    if (!world.coordinator.isRunning) return;
    this.#drained.add(node);
    void this.#operator.drain(node, world.chance(0.2)).then((isDone) => isDone && world.note("drain", node.name));
  }

  /** As when a live holder is taken for dead. Much faster than waiting for the coordinator to do so. */
  replace() {
    this.#reassign("rebuild");
  }

  handOver() {
    this.#reassign("handover");
  }

  #reassign(joining) {
    const { world } = this;
    if (!world.coordinator.isRunning || !world.coordinator.maps.isConfirmed || world.coordinator.maps.isSuperseded) return;
    void world.coordinator.maps.change((map) => {
      const [pool] = map.pools;
      if (!pool) return map;
      const view = groupView(pool, Math.floor(world.random() * pool.groups));
      const old = world.pick(view.slots);
      const free = map.nodes.filter(({ number }) => isUp(map, number) && view.slots.every(({ node }) => node !== number));
      const voters = view.slots.filter((slotRef) => slotRef !== old && this.#votes(view, slotRef));
      if (free.length === 0 || (joining === "handover" && old.joining) || voters.length < voterQuorum(view.slots.length))
        return map;
      const { number: node } = world.pick(free);
      world.note(joining, `group ${view.group} slot ${old.slot}`, map.nodes[node].name);
      return assign(map, [{ pool, group: view.group, slot: old.slot, node, joining, sources: [] }]);
    });
  }

  #destroy(node, isWiped) {
    const { world } = this;
    world.note(isWiped ? "wiped disk" : "lost node", node.name);
    node.destroy(world.chance(0.3));
    this.#operator.noteLoss(node);
    world.addNode(isWiped ? node.name : undefined, isWiped && world.chance(0.3));
  }

  #startCoordinatorLater() {
    this.#later(() => this.#operator.startCoordinator().catch((error) => this.world.scheduler.fail(error)));
  }

  /** Whether one more node's pages can go without breaking the pool's promise. If so, counts them as gone. */
  #takePages(node) {
    const { code, firstPageQuorum } = this.world;
    const spare = Math.min(firstPageQuorum - code.dataPages, code.gridSide > 0 ? 1 : Infinity);
    const isBorne = this.#lost.size - this.#lostWhileWhole < spare && this.#lost.size < code.tolerance;
    if (isBorne) this.#lost.add(node);
    return this.#lost.has(node);
  }

  /** A vote that is destroyed just as the coordinator gives another away is one loss too many, and nobody's fault. */
  #maySpareVotes({ number }) {
    // A restore may bring back a change that a start from a backup had dropped.
    if (this.world.survivors.some(({ disk }) => disk.proposal?.epoch > this.world.map.epoch)) return false;
    return !this.world.coordinator.isDeciding && groupViews(this.world.pool).every((view) => this.#keepsVoters(view, number));
  }

  /** A hand-over under way still has its vote, for as long as both of its nodes are sound. */
  #keepsVoters(view, without) {
    const { slots, formers } = view;
    const votes = (place) => place.node !== without && this.#votes(view, place);
    const canInherit = ({ slot, node, joining }) => {
      const heir = this.world.nodeNumbered(node);
      const isHeirSound =
        node !== without && !heir.isDestroyed && !heir.rollback && heir.disk.damageId === this.world.map.nodes[node].damageId;
      const former = formers.findLast((other) => other.slot === slot);
      // A node that has been given another slot since forgets its old one as soon as it hears of that.
      const isLater = (other) => other.node === former.node && other.tenure > former.tenure;
      return joining === "handover" && isHeirSound && votes(former) && ![...slots, ...formers].some(isLater);
    };
    return slots.filter((slotRef) => votes(slotRef) || canInherit(slotRef)).length >= voterQuorum(slots.length);
  }

  #votes({ group }, { node, slot, tenure }) {
    const { disk, isDestroyed, rollback } = this.world.nodeNumbered(node);
    if (rollback) return false;
    const record = disk.groups.get(group);
    if (!record) return !isDestroyed && tenure === 0 && disk.damageId === "";
    return record.voter && record.slot === slot && record.tenure === tenure;
  }

  #partition(kind, host, others) {
    const { world } = this;
    const directions = world.pick([["out"], ["in"], ["out", "in"]]);
    const pairs = others.flatMap((other) => directions.map((way) => (way === "out" ? [host, other] : [other, host])));
    world.note(
      kind,
      host.name,
      directions,
      others.map(({ name }) => name),
    );
    for (const pair of pairs) world.network.cut(...pair);
    this.#later(() => pairs.forEach((pair) => world.network.mend(...pair)));
  }

  #later(action) {
    this.world.scheduler.after(this.#durationMs(), () => this.#isOver || action());
  }

  /** A diagnosis takes seconds. */
  #muchLater(action) {
    this.world.scheduler.after(30_000 * this.world.random(), action);
  }

  #durationMs() {
    return this.world.pick([20, 200, 1000, 8000]) * this.world.random();
  }

  #clients() {
    return this.world.clients.filter(({ process }) => process.isAlive);
  }

  #hosts() {
    return [this.world.coordinator, ...this.world.survivors, ...this.#clients()];
  }

  #anyHost() {
    return this.world.pick(this.#hosts());
  }

  #anyNode() {
    return this.world.pick(this.world.survivors);
  }
}

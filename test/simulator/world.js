// A simulated cluster with one small pool. Everything in it follows from its seed.

import { parseCode } from "../../dist/coding/code.js";
import { DEFAULT_SETTINGS } from "../../dist/coordinator/map-keeper.js";
import { groupViews } from "../../dist/map/groups.js";
import { defaultPageQuorum } from "../../dist/map/quorums.js";
import { History } from "../support/linearizability.js";
import { CoordinatorHost } from "./coordinator-host.js";
import { CAPACITY_BYTES, ClientHost } from "./hosts.js";
import { MapWatch } from "./map-watch.js";
import { NodeHost } from "./node-host.js";
import { Network } from "./network.js";
import { Scheduler } from "./scheduler.js";
import { Watch } from "./watch.js";

const SETTINGS = { ...DEFAULT_SETTINGS, graceMs: 1000, uploadExpiryMs: 1000 };

export class World {
  scheduler = new Scheduler();
  network = new Network(this);
  history = new History(() => Math.round(this.scheduler.now));
  nodes = [];
  clients = [];
  /** How often each thing has happened, to show what the runs cover. */
  tally = {};
  latencyMs = 1;
  /** The longest that a call waits for a lost message. */
  resetMs = 100;
  outAfterMs = 2000;
  /** Whether a node that is slow still shows signs of life. */
  hasPings = true;
  /** For nodes that start from now on. Small ones make a few clients an overload. */
  queueLimits = {};
  /** Whether nodes watch their disks and ping each other. It makes a run longer. */
  watchesHealth = false;
  diskMs = () => 0.1 + this.random();
  /** What the coordinator's store allows, as a `MapLimit`. */
  mapLimit = undefined;
  #pool;

  constructor(random, trace) {
    this.random = random;
    this.trace = trace?.(this);
  }

  /** Starts the nodes and the coordinator. `members` orders the nodes for the layout, and `zones` has a letter for each. */
  async found({ code, pageQuorum, nodes, groups = 1, members, settings, zones = "" }) {
    this.code = parseCode(code);
    for (let count = 0; count < nodes; count++)
      this.nodes.push(Object.assign(new NodeHost(this, `node${count}`), { zone: zones[count] ?? "" }));
    const standing = { capacityBytes: CAPACITY_BYTES, state: "up", draining: false, damageId: "" };
    const entries = this.nodes.map(({ id, name, address, zone }, number) => ({ number, id, name, address, zone, ...standing }));
    const pool = {
      ...{ id: 1, name: "pool", code, layout: "random", pageQuorum: pageQuorum ?? defaultPageQuorum(this.code), groups },
      ...{ members: members ?? entries.map(({ number }) => number), strings: 0, exceptions: [], createdAtMs: 0, epoch: 0 },
    };
    this.firstPageQuorum = pool.pageQuorum;
    const map = { clusterId: "simulated", epoch: 1, nodes: entries, pools: [pool], deletedPools: [], coordinators: [] };
    this.coordinator = new CoordinatorHost(this, { ...map, settings: { ...SETTINGS, ...settings } });
    this.watch = new Watch(this);
    this.maps = new MapWatch(this);
    await this.coordinator.start();
    for (const node of this.nodes) {
      node.disk.map = this.map;
      node.start();
    }
    while (!this.nodes.every(({ holder }) => holder.isFit()) || !this.coordinator.isSettled)
      await this.sleep(10 * this.latencyMs);
  }

  /** The newest map that is stored. */
  get map() {
    return this.coordinator.storedMap;
  }

  /** As it last was, if it is deleted. */
  get pool() {
    return (this.#pool = this.map.pools[0] ?? this.#pool);
  }

  get views() {
    return groupViews(this.pool);
  }

  get survivors() {
    return this.nodes.filter(({ isDestroyed }) => !isDestroyed);
  }

  nodeNumbered(number) {
    return this.nodes.find(({ id }) => id === this.map.nodes[number].id);
  }

  addNode(name = `node${this.nodes.length}`, replaces = false) {
    const node = Object.assign(new NodeHost(this, name), { replaces });
    this.nodes.push(node);
    node.start();
    return node;
  }

  addClient(options) {
    const client = new ClientHost(this, `client${this.clients.length}`, options);
    this.clients.push(client);
    return client;
  }

  onBlock(node, name, record) {
    this.watch.onBlock(node, name, record);
  }

  note(what, ...details) {
    this.tally[what] = (this.tally[what] ?? 0) + 1;
    this.trace?.line(`** ${what} ${details.join(" ")}`);
  }

  sleep(delayMs) {
    return this.scheduler.sleep(delayMs);
  }

  pick(items) {
    return items[Math.floor(this.random() * items.length)];
  }

  chance(probability) {
    return this.random() < probability;
  }

  shuffled(items) {
    const ranked = items.map((item) => ({ item, rank: this.random() }));
    return ranked.sort((a, b) => a.rank - b.rank).map(({ item }) => item);
  }
}

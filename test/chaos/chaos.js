// Rounds of faults on a real cluster under load. After each round it must heal, and its histories must be linearizable.

import assert from "node:assert/strict";
import { setTimeout as delay } from "node:timers/promises";
import { inParallel } from "../../dist/base/concurrency.js";
import { exitOnBrokenInvariant } from "../../dist/base/invariant.js";
import { BLOCK_BYTES_MAX } from "../../dist/protocol/header.js";
import { TestCluster } from "../support/cluster.js";
import { assertSameBytes, bytesFor, seededRandom } from "../support/data.js";
import { BEARABLE_CODES, startCalls, startLoad } from "../support/history-load.js";
import { VolumeCalls } from "../support/history-volume.js";
import { History } from "../support/linearizability.js";
import { until } from "../support/wait.js";
import { FAULTS } from "./faults.js";

/** A round's keys are read once more this many rounds later, and then deleted, which bounds memory and disk. */
const ROUNDS_KEPT = 3;
const KEEPSAKES_MAX = 20_000;
const HEALING_MS_MAX = 300_000;
const PAGE_BYTES = 4096;
/** On top of each fault, until calls succeed again after it. */
const RESET_EVERY_MS = 1000;

export class Chaos {
  totals = { rounds: 0, done: 0, refused: 0, failed: 0, open: 0, volumeCalls: 0, deltas: 0 };
  #kept = [];

  static async start({ nodes, code, seed, pauseMs, outAfterMs }) {
    // A client's write would otherwise report one as an unknown outcome, which the loads bear.
    exitOnBrokenInvariant({ error: ({ err }) => console.error(err) });
    const chaos = new Chaos();
    const pools = { coded: code, copied: "x3" };
    // A rebuild gives way to the load, and by default would then join one group at a time.
    const settings = { graceMs: 3000, uploadExpiryMs: 15_000, rebuildParallelism: 32 };
    const cluster = await TestCluster.start({ nodes, pools, outAfterMs, settings, relayed: true });
    // The patient client also does the checking. The hasty one gives up in the middle of its writes.
    const clients = [await cluster.connect({ timeoutMs: 60_000 }), await cluster.connect({ timeoutMs: 1500 })];
    for (const client of clients) onRequest(client, ({ prepare }) => prepare?.page?.baseId && chaos.totals.deltas++);
    const random = seededRandom(seed);
    const keepsakes = new Keepsakes(
      Object.keys(pools).map((name) => clients[0].pool(name)),
      random,
    );
    return Object.assign(chaos, { cluster, clients, random, pauseMs, keepsakes });
  }

  /** `holdMs` is how long the fault lasts once it is in place. */
  async round(fault, holdMs) {
    const { cluster, random } = this;
    const round = await this.#startLoads(`round${++this.totals.rounds}/`);
    this.#kept.push(round);
    const progress = () => Promise.all(round.loads.map((load) => load.progress(1, HEALING_MS_MAX)));
    await progress();
    const ranked = cluster.nodes.map((node) => ({ node, rank: random() })).sort((a, b) => a.rank - b.rank);
    const isOut = (node) => (status) => status.nodes.find(({ name }) => name === node.name).state === "out";
    const untilOut = (node) => cluster.untilStatus(`${node.name} is out`, isOut(node));
    const { relays } = cluster;
    relays.disturb(RESET_EVERY_MS, random);
    const end = await FAULTS[fault]({
      nodes: ranked.map(({ node }) => node),
      coordinator: cluster.coordinator,
      relays,
      random,
      untilOut,
    });
    await delay(holdMs);
    await end();
    await progress();
    // Each reset can leave a holder without a page, so the cluster is whole only some time after the last.
    relays.calm();
    await this.#untilHealed();
    await Promise.all(round.loads.map((load) => load.finish()));
    if (this.#kept.length > ROUNDS_KEPT) await this.#retire(this.#kept.shift());
  }

  /** Reads every acknowledged write that is still kept, and has every page checked. */
  async finish() {
    while (this.#kept.length > 0) await this.#retire(this.#kept.shift());
    await this.keepsakes.readAll();
    await this.#untilHealed();
    const { badPages } = await this.cluster.client.scrub();
    assert.deepEqual(
      badPages.filter(({ fault }) => fault !== "missing"),
      [],
    );
    return { ...this.totals, resets: this.cluster.relays.resets, keepsakes: this.keepsakes.acknowledged.length };
  }

  async stop() {
    const stopped = this.#kept.flatMap(({ loads }) => loads.map((load) => load.stop()));
    await Promise.all([...stopped, this.cluster.stop()]);
  }

  async #startLoads(prefix) {
    const { clients, random, pauseMs, keepsakes } = this;
    const poolsNamed = (name) => clients.map((client) => client.pool(name));
    const coded = poolsNamed("coded");
    const volumes = [await makeVolume(coded, prefix, 8), await makeVolume(poolsNamed("copied"), prefix, 2)];
    // A read may report a loss while the nodes that have the pages are out. A real loss shows once they are back.
    const bearable = [...BEARABLE_CODES, "DATA_LOST"];
    const options = (kind, more) => ({ prefix: prefix + kind, seed: random(), clients: 3, keys: 2, pauseMs, bearable, ...more });
    const large = { clients: 2, pauseMs: 20 * pauseMs, sizeOf: () => BLOCK_BYTES_MAX + Math.ceil(random() * 2 ** 20) };
    const volumeLoads = volumes.map((handles) =>
      startCalls(handles, new VolumeCalls({ history: new History(), random, volume: handles[0] }), options()),
    );
    const loads = [
      startLoad(coded, options("small", { sizeOf: () => Math.floor(200_000 * random() ** 6) })),
      startLoad(poolsNamed("copied"), options("small")),
      startLoad(coded, options("large", large)),
      ...volumeLoads,
      startCalls([undefined], keepsakes.forOneRound(), options("", { clients: 1 })),
    ];
    return { prefix, loads, volumeLoads };
  }

  async #untilHealed() {
    const isHealed = ({ health, balanced, nodes }) =>
      health === "healthy" && balanced && nodes.filter(({ state }) => state === "up").length === this.cluster.nodes.length;
    const { lost } = await this.cluster.untilStatus("the cluster has healed", isHealed, HEALING_MS_MAX);
    assert.deepEqual(lost, []);
    for (const server of [this.cluster.coordinator, ...this.cluster.nodes]) assert.ok(server.isRunning, `${server.logFile} ends`);
  }

  async #retire({ prefix, loads, volumeLoads }) {
    for (const load of loads) {
      for (const [outcome, count] of Object.entries(await load.finish())) {
        this.totals[outcome] += count;
        if (volumeLoads.includes(load)) this.totals.volumeCalls += count;
      }
    }
    for (const pool of this.keepsakes.pools) {
      for await (const { key } of pool.list({ prefix })) await pool.delete(key);
      await pool.deleteVolume(prefix);
    }
  }
}

/** Resolves to a handle for each connection. */
async function makeVolume([patient, hasty], name, pages) {
  const volume = await patient.createVolume(name, { size: pages * PAGE_BYTES, pageSize: PAGE_BYTES });
  return [volume, await until("the volume is open", () => hasty.openVolume(name))];
}

function onRequest(client, listener) {
  const { network } = client.session.proposer;
  const call = network.call.bind(network);
  network.call = (node, request) => (listener(request), call(node, request));
}

/** Keys that are written once, all through the run, and kept to its end. No later write can hide their loss. */
class Keepsakes {
  acknowledged = [];
  #tried = 0;

  constructor(pools, random) {
    Object.assign(this, { pools, random });
  }

  forOneRound() {
    const from = this.acknowledged.length;
    return { history: new History(), random: this.random, any: () => this.#addOrCheck(), readAll: () => this.readAll(from, 50) };
  }

  readAll(from = 0, count = Infinity) {
    return inParallel(this.acknowledged.slice(from, from + count), 8, (number) => this.#check(number));
  }

  async #addOrCheck() {
    if (this.#tried >= KEEPSAKES_MAX) return this.#check(this.acknowledged[Math.floor(this.random() * this.acknowledged.length)]);
    const number = this.#tried++;
    const { pool, key, bytes } = this.#numbered(number);
    await pool.put(key, bytes);
    this.acknowledged.push(number);
  }

  async #check(number) {
    const { pool, key, bytes } = this.#numbered(number);
    assertSameBytes((await pool.get(key)).body, bytes, key);
  }

  #numbered(number) {
    const key = `keepsake/${number}`;
    return { pool: this.pools[number % this.pools.length], key, bytes: bytesFor(key, (number * 997) % 5000) };
  }
}

// One random run: a cluster, clients, a storm of faults, and then the calm in which it must heal.

import assert from "node:assert/strict";
import { range } from "../../dist/coding/lists.js";
import { headOf, OBJECT } from "../../dist/model/head.js";
import { scrubCluster } from "../../dist/client/direct/scrub.js";
import { Uploads } from "../../dist/model/objects/uploads.js";
import { BEARABLE_CODES, ObjectCalls } from "../support/history-load.js";
import { UploadCalls } from "../support/history-uploads.js";
import { VolumeCalls } from "../support/history-volume.js";
import { parseCode } from "../../dist/coding/code.js";
import { Caretaker } from "./caretaker.js";
import { Faults } from "./faults.js";
import { BODY_BYTES } from "./hosts.js";
import { FAIR_WEATHER } from "./network.js";
import { PoolDeleter } from "./pool-deleter.js";
import { Upgrader } from "./upgrader.js";

/** Codes, some with a page quorum other than the default. Narrow ones come more often: they have the least to spare. */
const POOLS = [["x3"], ["x3"], ["x3"], ["2+1"], ["2+1"], ["2+1", 3], ["x2"], ["x4"], ["x4"], ["2+2"], ["2+2"], ["3+1"]];
POOLS.push(["x5"], ["3+2"], ["3+2", 3], ["2+3"], ["4+2"], ["4+2"], ["4+2", 4], ["grid2x2"]);
const PAGE_BYTES = 512;

export async function randomRun(world) {
  await found(world);
  const load = await Load.start(world);
  const faults = new Faults(world, (dead) => load.addClient(dead.maps.current()));
  if (world.chance(0.2)) faults.loseWhileWhole();
  const deleter = new PoolDeleter(world, load.objects);
  await storm(world, load, faults, deleter);
  faults.calm();
  for (const { disk } of world.nodes) disk.failsRead = () => false;
  await load.stop();
  await load.upgrader?.stop();
  await load.caretaker.stop();
  await deleter.stop();
  if (deleter.isDeleted) return deleter.check();
  if (world.tally["rotten pages"]) await scrubUntilClean(world);
  load.abortUploads().catch((error) => world.scheduler.fail(error));
  await world.watch.untilHealed({ clockLeapMs: world.chance(0.85) ? 3000 : 0 });
  await load.readEverything();
}

async function found(world) {
  const [code, pageQuorum] = world.pick(POOLS);
  const nodes = parseCode(code).width + world.pick([0, 1, 1, 2]);
  const groups = world.pick([1, 1, 2, 4]);
  const diskMs = world.pick([0.2, 2, 20]);
  world.diskMs = () => diskMs * world.random() * (world.chance(0.02) ? 20 : 1);
  world.latencyMs = world.pick([0.2, 2, 10]);
  world.resetMs = world.pick([10, 200, 3000]);
  world.outAfterMs = world.pick([0, 3000, 6000]);
  world.hasPings = world.chance(0.5);
  world.watchesHealth = world.chance(0.12);
  world.network.isEncoded = world.chance(0.05);
  if (world.chance(0.25))
    world.queueLimits = { runningMax: 1, waitingMax: world.pick([0, 1, 4]), waitMsMax: world.pick([diskMs, 2000]) };
  await world.found({ code, pageQuorum, nodes, groups, members: world.shuffled(range(nodes)) });
  world.note(`code ${code}`, JSON.stringify({ nodes, groups, pageQuorum: world.pool.pageQuorum }));
}

/** Short storms pack calls and faults together. Long ones leave time for the coordinator, the sweeper and purges. */
async function storm(world, load, faults, deleter) {
  let lengthMs = world.pick([100, 300, 300, 1000, 1000, 3000, 3000, 12_000]);
  if (world.watchesHealth && world.chance(0.7)) lengthMs = 20_000;
  const [loss, repeats, lateness] = range(3).map(() => world.pick([0, 0.02, 0.1, 0.25]));
  const weather = { loss, repeats, lateness, lateMs: world.pick([20, 300, 3000]), resets: world.pick([0, 0, 0.03, 0.1]) };
  // Among other mishaps a write that was reset seldom gets as far as its retry, so some runs have resets alone.
  const hasResetsAlone = load.volumeShare > 0 && world.chance(0.3);
  if (hasResetsAlone) lengthMs = Math.max(lengthMs, 500 * (world.latencyMs + world.diskMs()));
  const endAt = world.scheduler.now + lengthMs;
  world.network.weather = hasResetsAlone ? { ...FAIR_WEATHER, resets: 0.12 } : weather;
  load.run(lengthMs, hasResetsAlone ? 60 : world.pick([15, 40]));
  if (!hasResetsAlone && world.chance(0.25)) failSomeReads(world);
  if (!hasResetsAlone && world.chance(0.2)) void deleter.run(load.volumeShare === 0 && world.chance(0.7), lengthMs);
  const faultCount = world.pick([4, 10, 25]);
  while (world.scheduler.now < endAt) {
    await world.sleep((2 * lengthMs * world.random()) / faultCount);
    if (!hasResetsAlone) faults.strike();
    for (const { name, condition } of world.map.nodes) if (condition) world.note(`node seen ${condition}`, name);
    if (!deleter.isDeleted) world.watch.assertDecodable();
  }
}

/** Errors that pass destroy nothing, so any number of disks may have them. */
function failSomeReads(world) {
  for (const { disk, name } of world.survivors) {
    const rate = world.pick([0, 0.05, 0.5]);
    disk.failsRead = () => world.chance(rate) && (world.note("read error", name), true);
  }
}

/** Nothing but a read or a scrub finds a rotten page. */
async function scrubUntilClean(world) {
  const isRotten = ({ blocks }) => [...blocks.values()].some(({ pages }) => pages.some(({ place }) => !place.bytes));
  for (let scrubs = 0; scrubs < 20 && world.survivors.some(isRotten); scrubs++) {
    await world.sleep(500 * scrubs);
    await scrubCluster(world.coordinator.service.proposer, "");
  }
}

class Load {
  #running = new Map();
  #isStopped = false;

  constructor(world) {
    this.world = world;
    this.caretaker = new Caretaker(world);
  }

  /** Writes a little while all is well. */
  static async start(world) {
    const load = new Load(world);
    const { history, random, code } = world;
    const { pool } = (load.first = world.addClient());
    const keys = range(world.pick([1, 1, 2, 3])).map((index) => `key${index}`);
    const sizes = world.pick([[9], [0, 1, 40], [9, BODY_BYTES]]);
    load.objects = new ObjectCalls({ history, keys, random, sizeOf: () => world.pick(sizes) });
    load.uploads = new UploadCalls(load.objects);
    load.uploadShare = world.pick([0, 0, 0, 0.5]);
    load.volumeShare = world.pick([0, 0, 0.5, 1]);
    if (load.volumeShare > 0) {
      const size = world.pick([1, 2]) * code.dataPages * PAGE_BYTES;
      const volume = await pool.createVolume("volume", { size, pageSize: PAGE_BYTES });
      load.blocks = new VolumeCalls({ history, random, volume });
      await load.blocks.write(volume, 0, 0, load.blocks.cells);
    }
    if (world.chance(0.7)) await load.objects.put(pool, keys[0]);
    load.first.kill();
    await world.watch.untilHealed();
    return load;
  }

  run(lengthMs, calls) {
    const { world } = this;
    const clients = world.pick([2, 3, 4]);
    this.pauseMs = (2 * lengthMs * clients) / calls;
    if (world.chance(0.2)) void (this.upgrader = new Upgrader(world)).run(lengthMs);
    if (world.chance(0.25)) void this.caretaker.run(lengthMs);
    for (let count = 0; count < clients; count++) this.addClient(world.maps.newest);
  }

  addClient(map) {
    const { world } = this;
    const isOld = Boolean(this.upgrader) && world.chance(0.5);
    const client = world.addClient({ timeoutMs: world.pick([100, 1000, 4000]), map, isOld });
    client.maps.heedsNews = world.chance(0.5);
    this.#running.set(
      client,
      this.#call(client).catch((error) => world.scheduler.fail(error)),
    );
  }

  async stop() {
    this.#isStopped = true;
    await Promise.all([...this.#running].map(([client, ended]) => client.process.isAlive && ended));
  }

  /** An upload in parts would stay open for a week. A note whose writer has died can appear late, so this never ends. */
  async abortUploads() {
    const { world } = this;
    if (this.uploadShare === 0) return;
    const { session, process } = world.addClient();
    for (; ; await process.sleep(1000)) {
      for (const key of this.objects.keys) {
        // A former holder's note is long gone, and aborting it every second would keep the head from being swept.
        const records = world.survivors.flatMap(({ blocks, number }) => {
          const record = blocks.get(OBJECT + key);
          return record && world.views[record.group].slots[record.slot]?.node === number ? record : [];
        });
        const headers = records.flatMap(({ header }) => header ?? []);
        const notes = headers.flatMap((header) => headOf(header).uploads);
        const lasting = notes.filter(({ lifetimeMs }) => lifetimeMs > world.map.settings.uploadExpiryMs);
        for (const id of new Set(lasting.map(({ uploadId }) => uploadId))) {
          await new Uploads(session, world.pool).abort(key, id).catch((error) => {
            if (![...BEARABLE_CODES, "NOT_FOUND"].includes(error.code)) throw error;
          });
        }
      }
    }
  }

  async readEverything() {
    const { pool } = this.world.addClient();
    await this.objects.readAll(pool);
    await this.blocks?.readAll(await pool.openVolume("volume"));
  }

  async #call(client) {
    const { world } = this;
    const { pool, process } = client;
    for (let volume; ;) {
      // Clients often wake on the same beat, so that their calls meet.
      const waitMs = world.chance(0.5) ? this.pauseMs * world.random() : this.pauseMs - (world.scheduler.now % this.pauseMs);
      await process.sleep(world.chance(0.3) ? 0 : waitMs);
      if (this.#isStopped) return;
      const isShutOut = client.isOld && this.upgrader.isFenced;
      // Some steps of an upload have nothing to do.
      const { oldRequests } = client;
      try {
        if (world.chance(this.volumeShare)) await this.blocks.any((volume ??= await pool.openVolume("volume")));
        else if (world.chance(this.uploadShare)) {
          await this.uploads.any(new Uploads(client.session, await pool.entry()));
          world.note("upload step", client.name);
        } else await this.objects.any(pool);
        assert.ok(
          !isShutOut || client.oldRequests === oldRequests,
          `a call of ${client.name}, which is below the pool's level, was answered`,
        );
      } catch (error) {
        world.trace?.line(`${client.name} ${error.code}: ${error.message}`);
        if (!this.#isBearable(error, client)) throw error;
      }
    }
  }

  /** Data counts as lost when only nodes that are out have it, although here those come back. */
  #isBearable({ code, message }, client) {
    const { world } = this;
    if (code === "INTERNAL" && client.isOld && /needs level/.test(message)) return (world.note("old client refused"), true);
    if (code === "POOL_NOT_FOUND" && this.caretaker.begun.has("pool renamed")) return (world.note("old name refused"), true);
    if (code === "NO_SPACE" && /quota/.test(message))
      return (world.note("write over quota"), this.caretaker.begun.has("quota set"));
    if (code === "POOL_NOT_FOUND") return world.maps.newest.pools.length === 0;
    if (code === "NO_SPACE") return world.tally["full disk"] > 0;
    if (code !== "DATA_LOST") return BEARABLE_CODES.includes(code);
    // A reader cannot tell that a disk's errors will pass.
    if (world.tally["read error"] > 0) return true;
    return client.maps.current().nodes.some(({ number, state }) => state === "out" && !world.nodeNumbered(number).isDestroyed);
  }
}

// One random run: a cluster, clients, a storm of faults, and then the calm in which it must heal.

import { range } from "../../dist/coding/lists.js";
import { scrubCluster } from "../../dist/client/scrub.js";
import { BEARABLE_CODES, ObjectCalls } from "../support/history-load.js";
import { VolumeCalls } from "../support/history-volume.js";
import { parseCode } from "../../dist/coding/code.js";
import { Faults } from "./faults.js";
import { BODY_BYTES } from "./hosts.js";

/** Codes, some with a page quorum other than the default. Narrow ones come more often: they have the least to spare. */
const POOLS = [["x3"], ["x3"], ["x3"], ["2+1"], ["2+1"], ["2+1", 3], ["x2"], ["x4"], ["x4"], ["2+2"], ["2+2"], ["3+1"]];
POOLS.push(["x5"], ["3+2"], ["3+2", 3], ["2+3"], ["4+2"], ["4+2"], ["4+2", 4], ["grid2x2"]);
const PAGE_BYTES = 512;

export async function randomRun(world) {
  await found(world);
  const load = await Load.start(world);
  const faults = new Faults(world, (dead) => load.addClient(dead.maps.current()));
  if (world.chance(0.2)) faults.loseWhileWhole();
  await storm(world, load, faults);
  await faults.calm();
  await load.stop();
  if (world.tally["rotten pages"]) await scrubUntilClean(world);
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
  world.network.isEncoded = world.chance(0.05);
  await world.found({ code, pageQuorum, nodes, groups, members: world.shuffled(range(nodes)) });
  world.note(`code ${code}`, JSON.stringify({ nodes, groups, pageQuorum: world.pool.pageQuorum }));
}

/** Short storms pack calls and faults together. Long ones leave time for the coordinator, the sweeper and purges. */
async function storm(world, load, faults) {
  const lengthMs = world.pick([100, 300, 300, 1000, 1000, 3000, 3000, 12_000]);
  const endAt = world.scheduler.now + lengthMs;
  const [loss, repeats, lateness] = range(3).map(() => world.pick([0, 0.02, 0.1, 0.25]));
  world.network.weather = { loss, repeats, lateness, lateMs: world.pick([20, 300, 3000]) };
  load.run(lengthMs);
  const faultCount = world.pick([4, 10, 25]);
  while (world.scheduler.now < endAt) {
    await world.sleep((2 * lengthMs * world.random()) / faultCount);
    faults.strike();
    world.watch.assertDecodable();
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
  }

  /** Writes a little while all is well. */
  static async start(world) {
    const load = new Load(world);
    const { history, random, code } = world;
    const { pool } = (load.first = world.addClient());
    const keys = range(world.pick([1, 1, 2, 3])).map((index) => `key${index}`);
    const sizes = world.pick([[9], [0, 1, 40], [9, BODY_BYTES]]);
    load.objects = new ObjectCalls({ history, keys, random, sizeOf: () => world.pick(sizes) });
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

  run(lengthMs) {
    const { world } = this;
    const clients = world.pick([2, 3, 4]);
    this.pauseMs = (2 * lengthMs * clients) / world.pick([15, 40]);
    for (let count = 0; count < clients; count++) this.addClient(world.map);
  }

  addClient(map) {
    const { world } = this;
    const client = world.addClient({ timeoutMs: world.pick([100, 1000, 4000]), map });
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
      try {
        if (world.chance(this.volumeShare)) await this.blocks.any((volume ??= await pool.openVolume("volume")));
        else await this.objects.any(pool);
      } catch (error) {
        world.trace?.line(`${client.name} ${error.code}: ${error.message}`);
        if (!this.#isBearable(error, client)) throw error;
      }
    }
  }

  /** Data counts as lost when only nodes that are out have it, although here those come back. */
  #isBearable({ code }, client) {
    const { world } = this;
    if (code === "NO_SPACE") return world.tally["full disk"] > 0;
    if (code !== "DATA_LOST") return BEARABLE_CODES.includes(code);
    return client.maps.current().nodes.some(({ number, state }) => state === "out" && !world.nodeNumbered(number).isDestroyed);
  }
}

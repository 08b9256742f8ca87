// What disks that seek cost: 8 ms for each read and sync, and nothing cached. Needs what SlowDisk does.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { inParallel } from "../../../dist/base/concurrency.js";
import { fill, TestCluster } from "../../support/cluster.js";
import { SlowDisk } from "../../support/slow-disk.js";
import { KIB, secondsOf } from "../measure.js";

const NODES = 7;
const DELAY_MS = 8;
const OBJECT_BYTES = 16 * KIB;
const OBJECTS = 6000;
const WARM_UP_GETS = 2000;
/** By depth. No key is read twice, so no cache of a node's own can answer. */
const GETS = { 1: 150, 64: 2500 };
/** A prime stride, so that the system's reading ahead is of no use. */
const STRIDE = 2371;

/** Resolves, after `stop`, to all that status has said against the cluster. */
async function complaintsUntil(client, stop) {
  const complaints = new Set();
  for (; !stop.aborted; await delay(1000)) {
    const { nodes, warnings } = await client.status();
    for (const { name, state } of nodes) if (state !== "up") complaints.add(`${name} is ${state}`);
    for (const warning of warnings) if (nodes.some(({ name }) => warning.includes(name))) complaints.add(warning);
  }
  return [...complaints];
}

async function measure(cluster, disks, compare) {
  let taken = 0;
  const get = (count, depth) => {
    const keys = Array.from({ length: count }, () => `key${(taken++ * STRIDE) % OBJECTS}`);
    return inParallel(keys, depth, (key) => cluster.pool().get(key));
  };
  const coldRate = async (depth) => {
    await Promise.all(disks.map((disk) => disk.dropCaches()));
    return GETS[depth] / (await secondsOf(() => get(GETS[depth], depth)));
  };
  await fill(cluster.pool(), OBJECTS, () => OBJECT_BYTES);
  // A node keeps what it has just written in memory.
  await Promise.all(cluster.nodes.map((node) => node.restart()));
  await cluster.untilHealthy();
  await get(WARM_UP_GETS, 64);

  const logged = readFileSync(cluster.coordinator.logFile, "utf8").length;
  await Promise.all(disks.map((disk) => disk.set({ delayMs: DELAY_MS })));
  const measured = new AbortController();
  const rates = async () => [await coldRate(1), await coldRate(64)];
  const [[shallow, deep], complaints] = await Promise.all([
    rates().finally(() => measured.abort()),
    complaintsUntil(cluster.client, measured.signal),
  ]);
  compare(`cold 16 KiB gets from disks that take ${DELAY_MS} ms, one and 64 in flight`, "a second", shallow, deep);
  const log = readFileSync(cluster.coordinator.logFile, "utf8").slice(logged);
  complaints.push(...log.split("\n").filter((line) => /\b(down|slow)\b/.test(line)));
  if (complaints.length > 0) throw new Error(`spinning disks were taken for sick: ${complaints.join("; ")}`);
}

export default async function (compare) {
  const cluster = await TestCluster.start({ nodes: 0, pools: {} });
  const disks = [];
  try {
    for (let number = 1; number <= NODES; number++) disks.push(await SlowDisk.at(join(cluster.dir, `node${number}`)));
    await Promise.all(disks.map(() => cluster.addNode()));
    await cluster.client.createPool("default", { code: "4+2" });
    await measure(cluster, disks, compare);
  } finally {
    await Promise.all(cluster.nodes.map((node) => node.kill()));
    await Promise.all(disks.map((disk) => disk.close()));
    await cluster.stop();
  }
}

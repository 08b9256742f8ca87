// Real servers, the real Level and a real file system, in an image file. The image holds what the device has been sent, and
// not what is only in the file system's cache, so a copy of it is what a power cut would leave. The device itself loses nothing.

import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as delay } from "node:timers/promises";
import { TestCluster } from "../support/cluster.js";
import { bytesFor, seededRandom } from "../support/data.js";
import { skipUnlessMounting, skipWithout } from "../support/tools.js";
import { until } from "../support/wait.js";

const CUTS = Number(process.env.STREWN_POWER_CUTS ?? 3);
const WRITERS = 8;
const KEYS_PER_WRITER = 10;
/** With the code 2+1 these make tiny, small and large pages. 0 deletes. */
const SIZES = [0, 100, 5000, 60_000, 60_000, 250_000];
const ABSENT = Buffer.alloc(0);
const run = (program, ...args) => execFileSync(program, args, { stdio: "pipe" });

const skip =
  skipUnlessMounting() ||
  skipWithout("mkfs.ext4", "losetup") ||
  (spawnSync("losetup", ["--find"]).status !== 0 && !process.env.CI && "needs a loop device");

class Disk {
  #dir = mkdtempSync(join(tmpdir(), "strewn-ext4-"));
  #image = join(this.#dir, "image");
  #copy = join(this.#dir, "copy");
  #isMounted = false;
  path = join(this.#dir, "mounted");

  format() {
    mkdirSync(this.path);
    run("mkfs.ext4", "-q", "-b", "4096", "-J", "size=16", "-E", "lazy_itable_init=0,nodiscard", this.#image, "512M");
    this.#mount();
  }

  /** A copy made while the kernel wrote to the image would be of no one moment, so it is made again. */
  async cutPower() {
    const writtenAt = () => statSync(this.#image, { bigint: true }).mtimeNs;
    await until("the image is copied at rest", async () => {
      const before = writtenAt();
      await delay(100);
      run("cp", "--sparse=always", this.#image, this.#copy);
      return writtenAt() === before;
    });
  }

  restorePower() {
    run("umount", this.path);
    this.#isMounted = false;
    renameSync(this.#copy, this.#image);
    this.#mount();
  }

  /** The loop device goes with the mount. */
  remove() {
    if (this.#isMounted) run("umount", "--lazy", this.path);
    rmSync(this.#dir, { recursive: true, force: true });
  }

  #mount() {
    // Only a sync commits the journal, and nothing is synced unasked on a rename.
    run("mount", "-o", "loop,commit=600,noauto_da_alloc", this.#image, this.path);
    this.#isMounted = true;
  }
}

test("a power cut of every node at once, under load on ext4, loses no acknowledged write", { skip }, async (t) => {
  const disk = new Disk();
  let cluster;
  t.after(async () => {
    await cluster?.stop();
    disk.remove();
  });
  disk.format();
  const node = (index) => ({ dir: join(disk.path, `node${index}`), capacityBytes: 128 << 20 });
  cluster = await TestCluster.start({ nodes: 3, node, pools: { default: "2+1" } });
  const { nodes } = cluster;
  const random = seededRandom("ext4");
  /** By key: its last acknowledged value, and those sent since. */
  const possible = new Map();
  let [sent, acknowledged] = [0, 0];

  for (let cut = 0; cut < CUTS; cut++) {
    const client = await cluster.connect();
    const pool = client.pool("default");
    const stopping = new AbortController();
    const { signal } = stopping;
    const write = async (_, writer) => {
      while (!signal.aborted) {
        const key = `${writer}/${Math.floor(KEYS_PER_WRITER * random())}`;
        const value = bytesFor(sent++, SIZES[Math.floor(SIZES.length * random())]);
        possible.set(key, [...(possible.get(key) ?? [ABSENT]), value]);
        try {
          await (value.length > 0 ? pool.put(key, value, { signal }) : pool.delete(key, { signal }));
          possible.set(key, [value]);
          acknowledged++;
        } catch (error) {
          if (!signal.aborted) throw error;
        }
      }
    };
    const writing = Promise.all(Array.from({ length: WRITERS }, write));
    const goal = acknowledged + 150 + 150 * random();
    try {
      await Promise.race([writing, until("enough is written", () => acknowledged > goal)]);
      for (const server of nodes) server.pause();
      await disk.cutPower();
    } finally {
      stopping.abort();
    }
    await Promise.all([writing, ...nodes.map((server) => server.kill())]);
    await client.close();
    disk.restorePower();

    for (const { dir } of nodes) assert.ok(existsSync(join(dir, "strewn.json")), "a node has lost its identity");
    await Promise.all(nodes.map((server) => server.start()));
    for (const { dir } of nodes) assert.equal(JSON.parse(readFileSync(join(dir, "strewn.json"))).damageId, "");
    for (const [key, values] of possible) {
      const { body } = await cluster
        .pool()
        .get(key)
        .catch((error) => (error.code === "NOT_FOUND" ? { body: ABSENT } : Promise.reject(error)));
      assert.ok(
        values.some((value) => value.equals(body)),
        `after cut ${cut + 1}, ${key} has lost an acknowledged write`,
      );
    }
  }
  await cluster.untilHealthy();
  assert.deepEqual((await cluster.client.scrub()).badPages, []);
  for (const { counters } of (await cluster.client.status()).nodes) assert.equal(counters.corruptPages, 0);
  t.diagnostic(`${acknowledged} writes acknowledged, ${CUTS} cuts`);
});

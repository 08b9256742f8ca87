// Folders written by each released format must open, whole, for ever. Never make an archive anew; add one for a new format:
//   STREWN_WRITE_FORMAT=2 node --test test/storage/released-formats.test.js
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { FOLDER_FORMAT } from "../../dist/storage/folder.js";
import { TestCluster } from "../support/cluster.js";
import { assertSameBytes } from "../support/data.js";

const archiveOf = (format) => fileURLToPath(new URL(`format-${format}.tar.gz`, import.meta.url));
/** Repetitive, so that the archive stays small. */
const content = (size) => Buffer.alloc(size, "strewn 0123456789");
const SIZES = [0, 100, 100_000, (4 << 20) + 1];
const POOLS = { default: "2+2", copies: "x2" };
const METADATA = { π: "3.14" };

async function write(cluster) {
  for (const pool of Object.keys(POOLS).map((name) => cluster.pool(name))) {
    for (const size of SIZES) await pool.put(`é/${size}`, content(size), { metadata: METADATA });
    const volume = await pool.createVolume("volume", { size: 1 << 30, pageSize: 512 });
    await volume.write(1000, content(5000));
    await volume.write(2000, content(10));
    await pool.withUploads(async (uploads) => {
      const upload = await uploads.begin("parts");
      await uploads.complete(upload, [await uploads.putPart(upload, 1, "one, "), await uploads.putPart(upload, 2, "two")]);
    });
  }
}

async function check(cluster) {
  for (const pool of Object.keys(POOLS).map((name) => cluster.pool(name))) {
    for (const size of SIZES) {
      const { body, metadata } = await pool.get(`é/${size}`);
      assertSameBytes(body, content(size));
      assert.deepEqual(metadata, METADATA);
    }
    const expected = Buffer.concat([Buffer.alloc(1000), content(5000), Buffer.alloc(10)]).fill(content(10), 2000, 2010);
    assertSameBytes(await (await pool.openVolume("volume")).read(0, expected.length), expected);
    assert.equal(Buffer.from((await pool.get("parts")).body).toString(), "one, two");
  }
}

const format = process.env.STREWN_WRITE_FORMAT;
if (format && !existsSync(archiveOf(format))) {
  const cluster = await TestCluster.start({ nodes: 4, pools: POOLS, node: () => ({ capacityBytes: 1 << 30 }) });
  await write(cluster);
  await cluster.client.upgradePool("copies");
  await cluster.untilHealthy();
  await Promise.all([cluster.coordinator, ...cluster.nodes].map((server) => server.kill("SIGTERM")));
  const folders = ["coordinator", ...cluster.nodes.map(({ name }) => name)];
  execFileSync("tar", ["-czf", archiveOf(format), "--exclude=LOG*", "-C", cluster.dir, ...folders]);
  await cluster.stop();
}

for (let released = 1; released <= FOLDER_FORMAT; released++) {
  test(`a cluster stored in format ${released} opens whole`, async (t) => {
    const prepare = (dir) => execFileSync("tar", ["-xzf", archiveOf(released), "-C", dir]);
    const cluster = await TestCluster.start({ t, nodes: 4, pools: {}, prepare, node: () => ({ capacityBytes: 1 << 30 }) });
    await cluster.untilHealthy();
    assert.ok(cluster.client.session.proposer.maps.current().nodes.every(({ damageId }) => damageId === ""));
    assert.deepEqual((await cluster.client.scrub()).badPages, []);
    await check(cluster);
    const levels = ({ level, pools }) => [level, ...pools.map((pool) => pool.level)];
    assert.deepEqual(levels(await cluster.client.status()), [released, 1, released]);
    await cluster.client.finishUpgrade();
    assert.equal((await cluster.client.status()).level, FOLDER_FORMAT);
    await check(cluster);
  });
}

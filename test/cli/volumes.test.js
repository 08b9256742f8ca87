import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { closeSync, openSync, readFileSync, readSync, statSync, truncateSync, writeSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { TestCluster } from "../support/cluster.js";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { skipWithout } from "../support/tools.js";
import { until } from "../support/wait.js";
import { cli, scratch } from "./support.js";

const cluster = await TestCluster.start({ t: { after }, nodes: 6 });
const cwd = scratch({ after }, { sparse: "" });
const strewn = cli({ cwd, env: { STREWN_ADDRESS: cluster.address } });
const pool = cluster.pool();
const MIB = 1 << 20;

async function storedBlocks(name) {
  const volume = await pool.openVolume(name);
  const indexes = [];
  for await (const { index } of volume.storedPieces({ offset: 0, length: volume.size })) indexes.push(index);
  return indexes.sort((a, b) => a - b);
}

async function untilImporting({ child }, name) {
  const volume = await until("the import has made its volume", () => pool.openVolume(name));
  child.stdin.write(Buffer.alloc(volume.blockSize, 1));
  await until("it has written a block", async () => (await volume.read(0, 1))[0] === 1);
}

function withFile(name, flags, task) {
  const fd = openSync(join(cwd, name), flags);
  task(fd);
  closeSync(fd);
}

test("a 1 TiB volume is created, listed, exported as a sparse file and deleted", async () => {
  await strewn.ok("volume create default/huge --size 1TiB --page-size 4k");
  assert.deepEqual(await strewn.json("volume ls default"), [{ name: "huge", size: 2 ** 40, pageSize: 4096, blockSize: 16_384 }]);
  const [offset, bytes, found] = [2 ** 39 + 16_000, bytesFor("far", 1000), Buffer.alloc(1000)];
  await (await pool.openVolume("huge")).write(offset, bytes);
  await strewn.ok("volume export default/huge huge");
  const { size, blocks } = statSync(join(cwd, "huge"));
  assert.ok(size === 2 ** 40 && blocks * 512 < MIB, `${size} bytes in ${blocks} sectors`);
  withFile("huge", "r", (fd) => readSync(fd, found, 0, found.length, offset));
  assertSameBytes(found, bytes);
  await strewn.ok("volume rm default/huge");
  await strewn.fails("volume rm default/huge", 3, /no volume "huge"/);
});

test("an import stores no zeros, and frees the blocks that it overwrites with them", async () => {
  truncateSync(join(cwd, "sparse"), 20 * MIB + 7);
  withFile("sparse", "r+", (fd) => [0, 5 * MIB - 3, 20 * MIB].forEach((at) => writeSync(fd, bytesFor(at, 7), 0, 7, at)));
  const twin = readFileSync(join(cwd, "sparse"));
  await strewn.ok("volume import default/image sparse");
  assert.deepEqual(await storedBlocks("image"), [0, 79, 80, 320]);
  const patch = Buffer.concat([Buffer.alloc(2 * MIB), bytesFor("patch", 70_000)]);
  await strewn.ok(`volume import default/image - --offset ${4 * MIB + 5}`, { input: patch });
  twin.set(patch, 4 * MIB + 5);
  assert.deepEqual(await storedBlocks("image"), [0, 96, 97, 320]);
  assertSameBytes((await strewn.ok("volume export default/image -")).bytes, twin);
  await strewn.ok("volume export default/image copy");
  assertSameBytes(readFileSync(join(cwd, "copy")), twin);
});

test("an import that does not fit changes nothing and leaves no volume", async () => {
  await pool.createVolume("small", { size: MIB });
  await strewn.fails("volume import default/small sparse", 2, /use a larger volume/);
  assert.deepEqual(await storedBlocks("small"), []);
  await strewn.fails("volume import default/piped -", 2, /give the new volume a --size/);
  await strewn.fails("volume import default/piped - --size 100k", 2, /goes beyond/, { input: bytesFor(1, MIB) });
  await assert.rejects(pool.openVolume("piped"), { code: "NOT_FOUND" });
});

test("an import says so if it leaves a volume partly written", async () => {
  await pool.createVolume("overrun", { size: MIB });
  await strewn.fails("volume import default/overrun -", 6, /partly overwritten.*goes beyond/, { input: bytesFor(1, 2 * MIB) });
  const stalled = strewn.start("volume import default/left - --size 1MiB --timeout 5s", { input: null });
  await untilImporting(stalled, "left");
  for (const node of cluster.nodes) node.pause();
  stalled.child.kill("SIGINT");
  const { stderr } = await stalled.ended.finally(() => cluster.nodes.forEach((node) => node.resume()));
  assert.match(stderr, /partly written volume is left.*"strewn volume rm default\/left"/);
});

test("an import that fails leaves alone a later volume of its name", async () => {
  const stalled = strewn.start("volume import default/reused - --size 1MiB", { input: null });
  await untilImporting(stalled, "reused");
  // Opened after the import's handle, so it notices the deletion no sooner.
  const first = await pool.openVolume("reused");
  await pool.deleteVolume("reused");
  await (await pool.createVolume("reused", { size: MIB })).write(0, Buffer.from("later"));
  await until("handles have noticed", () =>
    first.read(0, 0).then(
      () => false,
      ({ code }) => code === "NOT_FOUND",
    ),
  );
  await assert.rejects(first.storedPieces({ offset: 0, length: MIB }).next(), { code: "NOT_FOUND" });
  stalled.child.stdin.end(bytesFor(1, MIB / 2));
  assert.equal((await stalled.ended).code, 3);
  assert.equal(String(await (await pool.openVolume("reused")).read(0, 5)), "later");
});

function sqlite(file, script, query = "select 1") {
  const program =
    "import sqlite3, sys; db = sqlite3.connect(sys.argv[1]); db.executescript(sys.argv[2]); print(*db.execute(sys.argv[3]).fetchone())";
  return execFileSync("python3", ["-c", program, file, script, query], { cwd, encoding: "utf8" }).trim();
}

test("a SQLite file, changed in place, is exported whole with two nodes dead", { skip: skipWithout("python3") }, async () => {
  sqlite(
    "twin.db",
    `pragma page_size = 4096;
     create table notes(id integer primary key, body text);
     create index by_body on notes(body);
     with recursive n(i) as (select 1 union all select i + 1 from n where i < 8000)
       insert into notes select i, hex(randomblob(60)) from n;
     delete from notes where id > 7000;`,
  );
  await strewn.ok("volume import default/db twin.db --page-size 4KiB");
  const volume = await pool.openVolume("db");
  const changeInPlace = async (script) => {
    const before = readFileSync(join(cwd, "twin.db"));
    sqlite("twin.db", script);
    const now = readFileSync(join(cwd, "twin.db"));
    const page = (file, at) => file.subarray(at, at + 4096);
    const offsets = Array.from({ length: now.length / 4096 }, (_, index) => index * 4096);
    const changed = offsets.filter((at) => !page(now, at).equals(page(before, at)));
    assert.ok(changed.length > 10 && changed.length < offsets.length / 2, `${changed.length} of ${offsets.length} pages changed`);
    await Promise.all(changed.map((at) => volume.write(at, page(now, at))));
  };
  await changeInPlace("update notes set body = 'first ' || id where id % 200 = 0");
  await cluster.untilHealthy();
  await cluster.nodes[1].kill();
  await changeInPlace("update notes set body = 'second ' || id where id % 200 = 1; delete from notes where id between 50 and 59");
  await cluster.nodes[4].kill();
  await strewn.ok("volume export default/db exported.db");
  assertSameBytes(readFileSync(join(cwd, "exported.db")), readFileSync(join(cwd, "twin.db")));
  assert.equal(sqlite("exported.db", "", "pragma integrity_check"), "ok");
  assert.equal(
    sqlite("exported.db", "", "select count(*), sum(body like 'first %'), sum(body like 'second %') from notes"),
    "6990 35 35",
  );
});

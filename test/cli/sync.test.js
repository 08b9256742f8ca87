import assert from "node:assert/strict";
import { cpSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { PoolSide } from "../../dist/cli/sync/pool-side.js";
import { etagOf, MiB, multipartEtagOf, S3Fixture, uploadParts } from "../s3/support.js";
import { fill, TestCluster } from "../support/cluster.js";
import { bytesFor } from "../support/data.js";
import { cli, scratch } from "./support.js";
import { beforeNext, dataIn, syncHere } from "./sync-support.js";

const fixture = new S3Fixture();
after(() => fixture.stop());
await fixture.start({ nodes: 6, pools: { old: "2+1", new: "4+2" } });
const { cluster, s3 } = fixture;
const strewn = cli({ env: { STREWN_ADDRESS: cluster.address } });
const [oldPool, newPool] = [cluster.pool("old"), cluster.pool("new")];
const side = (pool, prefix) => ({ cluster: cluster.client, pool, prefix });
const PARTS = [bytesFor(1, 5 * MiB), bytesFor(2, 100)];

async function putVarious(prefix) {
  const described = { ContentType: "text/x-test", CacheControl: "no-store", Metadata: { owner: "ops" } };
  await s3.putObject({ Bucket: "old", Key: `${prefix}s3`, Body: "by S3", ...described, ChecksumAlgorithm: "SHA256" });
  const target = { Bucket: "old", Key: `${prefix}parts` };
  await s3.completeMultipartUpload(await uploadParts(s3, target, PARTS, { ...described, ChecksumAlgorithm: "CRC32" }));
  await oldPool.put(`${prefix}sdk`, "by the SDK", { metadata: { "ü\u2028": "猫\n" } });
}

/** All that S3 and the SDK show of these objects, but for their versions and times. */
async function viewOf(Bucket, prefix, keys = ["s3", "parts", "sdk"]) {
  const view = {};
  for (const key of keys) {
    const target = { Bucket, Key: prefix + key };
    const { $metadata, LastModified, ...head } = await s3.headObject({ ...target, ChecksumMode: "ENABLED" });
    const { PartsCount, ContentLength } = await s3.headObject({ ...target, PartNumber: 1 });
    const { body, metadata } = await cluster.pool(Bucket).get(prefix + key);
    view[key] = { ...head, firstPart: [PartsCount, ContentLength], metadata, body: etagOf(body) };
  }
  return view;
}

async function listed(pool, prefix) {
  const objects = [];
  for await (const object of pool.list({ prefix })) objects.push(object);
  return objects;
}

async function textsIn(pool, prefix) {
  const pairOf = async ({ key }) => [key.slice(prefix.length), String(Buffer.from((await pool.get(key)).body))];
  return Object.fromEntries(await Promise.all((await listed(pool, prefix)).map(pairOf)));
}

test("a pool moved from 2+1 to 4+2 has the same bytes, metadata and ETags, although the first sync was killed", async () => {
  const check = await fill(oldPool, 300, (index) => index);
  await putVarious("");
  const env = { NODE_OPTIONS: `--import=${new URL("kill-after.js", import.meta.url)}`, KILL_AFTER: "100" };
  assert.equal((await strewn.start("sync old new", { env }).ended).code, "SIGKILL");
  const { copied, unchanged } = await strewn.json("sync old new");
  assert.ok(copied > 0 && unchanged >= 100 && copied + unchanged === 303, `${copied} copied, ${unchanged} unchanged`);
  await check(newPool);
  const view = await viewOf("new", "");
  assert.deepEqual(view, await viewOf("old", ""));
  assert.deepEqual([view.parts.ETag, view.parts.firstPart], [multipartEtagOf(PARTS), [2, 5 * MiB]]);
});

test("a second sync moves nothing, either way, and a write of the same size to either side is seen", async (t) => {
  const [from, to] = [side("old", "again/"), side("new", "again/")];
  await fill(oldPool, 20, () => 3, "again/");
  await syncHere(from, to);
  const before = await listed(newPool, "again/");
  const read = t.mock.method(PoolSide.prototype, "read");
  assert.deepEqual([(await syncHere(from, to)).unchanged, (await syncHere(to, from)).unchanged], [20, 20]);
  assert.deepEqual([read.mock.callCount(), await listed(newPool, "again/")], [0, before]);
  await Promise.all([oldPool.put("again/1", "new"), newPool.put("again/2", "bad"), oldPool.delete("again/3")]);
  const { copied, deleted } = await syncHere(from, to, { delete: true });
  assert.deepEqual([copied, deleted, await textsIn(newPool, "again/")], [2, 1, await textsIn(oldPool, "again/")]);
});

test("a backup in a folder restores all, from a copy of that folder too, whatever the keys", async (t) => {
  const odd = ["", "marker/", "../up", "/root", "a//b", "./c", "nul\0", "x".repeat(300), "both", "both/below", "d/.strewn-sync"];
  await Promise.all([putVarious("odd/"), ...odd.map((key) => oldPool.put(`odd/${key}`, key, { metadata: { key } }))]);
  const dir = scratch(t);
  const backup = join(dir, "backup");
  assert.deepEqual([(await syncHere(side("old", "odd/"), backup)).exitCode, dataIn(backup).s3], [0, "by S3"]);
  assert.ok(Object.keys(dataIn(dir)).every((path) => path.startsWith("backup/")));
  const moved = join(dir, "moved");
  cpSync(backup, moved, { recursive: true });
  for (const path of [moved, backup]) assert.equal((await syncHere(side("old", "odd/"), path, { delete: true })).unchanged, 14);
  cpSync(moved, join(dir, "copy"), { recursive: true });
  assert.equal((await syncHere(join(dir, "copy"), side("new", "back/"))).copied, 14);
  assert.deepEqual(await viewOf("new", "back/"), await viewOf("old", "odd/"));
  for (const key of odd) {
    const { body, metadata } = await newPool.get(`back/${key}`);
    assert.deepEqual([String(Buffer.from(body)), metadata], [key, { key }]);
  }
  writeFileSync(join(backup, "s3"), "edits");
  assert.match((await syncHere(backup, side("new", "back/"))).notes, /s3" is no longer what sync wrote/);
  assert.equal((await s3.headObject({ Bucket: "new", Key: "back/s3" })).ETag, etagOf("edits"));
});

test("an object that changes during the sync is copied in one version, and others' writes to TO stay", async (t) => {
  const [from, to] = [side("old", "busy/"), side("new", "busy/")];
  await oldPool.put("busy/a", "first", { metadata: { n: "1" } });
  beforeNext(t, PoolSide, "read", () => oldPool.put("busy/a", "second", { metadata: { n: "2" } }));
  beforeNext(t, PoolSide, "write", () => oldPool.put("busy/a", "third"));
  await syncHere(from, to);
  assert.deepEqual([await textsIn(newPool, "busy/"), (await newPool.stat("busy/a")).metadata], [{ a: "second" }, { n: "2" }]);
  beforeNext(t, PoolSide, "write", () => newPool.put("busy/a", "theirs"));
  assert.deepEqual([(await syncHere(from, to)).failed, await textsIn(newPool, "busy/")], [1, { a: "theirs" }]);
  await newPool.put("busy/b", "extra");
  beforeNext(t, PoolSide, "remove", () => newPool.put("busy/b", "theirs"));
  assert.equal((await syncHere(from, to, { delete: true })).deleted, 0);
  assert.equal((await textsIn(newPool, "busy/")).b, "theirs");
});

test("--delete stops when the source's listing fails, and spares a key that is back or a pool that is made anew", async (t) => {
  await cluster.client.createPool("brief", { code: "2+1" });
  const [from, to, brief] = [side("brief", ""), side("new", "brief/"), cluster.pool("brief")];
  await Promise.all(["a", "b", "c"].map((key) => brief.put(key, key)));
  await syncHere(from, to);
  const { list } = PoolSide.prototype;
  const failing = t.mock.method(PoolSide.prototype, "list", async function* () {
    for await (const entry of list.call(this)) {
      yield entry;
      if (this.label === "brief") throw new Error("no quorum");
    }
  });
  await assert.rejects(syncHere(from, to, { delete: true }), /no quorum/);
  failing.mock.restore();
  await brief.delete("b");
  beforeNext(t, PoolSide, "lacks", () => brief.put("b", "back"));
  assert.equal((await syncHere(from, to, { delete: true })).extra, 1);
  await brief.delete("b");
  beforeNext(t, PoolSide, "lacks", async () => {
    await cluster.client.deletePool("brief");
    await cluster.client.createPool("brief", { code: "2+1" });
  });
  await assert.rejects(syncHere(from, to, { delete: true }), /another pool has taken the name/);
  assert.deepEqual(await textsIn(newPool, "brief/"), { a: "a", b: "b", c: "c" });
});

test("pools that overlap, and sources that are mistyped, are refused, and volumes are named", async () => {
  await Promise.all([oldPool.put("vol/a", "a"), oldPool.createVolume("vol/disk", { size: MiB })]);
  await strewn.fails(`sync old/vol old --delete --to-address ${cluster.nodes[0].address}`, 2, /inside the other/);
  await assert.rejects(syncHere(side("old", ""), side("old", "copy/")), /inside the other/);
  await assert.rejects(syncHere(side("odl", ""), side("new", "")), { code: "POOL_NOT_FOUND" });
  await assert.rejects(syncHere(side("old", "vlo/"), side("new", "vol/")), { code: "NOT_FOUND" });
  const { copied, leftOut, exitCode, notes } = await syncHere(side("old", "vol/"), side("old", "vol2/"));
  assert.deepEqual([copied, leftOut, exitCode], [1, 1, 1]);
  assert.match(notes, /left out the volume "old\/vol\/disk"/);
  assert.match((await strewn.ok("sync old/vol old/vol2 --skip-volumes")).stdout, /1 unchanged, 1 left out/);
});

test("another cluster gets its own token, and never this one's", async (t) => {
  const other = await TestCluster.start({ t, nodes: 1, pools: { old: "x1" }, security: { token: "theirs" } });
  await oldPool.put("far/a", "a", { metadata: { owner: "ops" } });
  const line = `sync old/far old/far --to-address ${other.address}`;
  await strewn.fails(line, 1, /the cluster of TO: .*token/, { env: { STREWN_TOKEN: "theirs" } });
  assert.equal((await strewn.json(line, { env: { STREWN_TO_TOKEN: "theirs" } })).copied, 1);
  const cwd = scratch(t, { token: "theirs\r\n" });
  assert.equal((await strewn.json(`${line} --to-token-file token`, { cwd })).unchanged, 1);
  assert.deepEqual((await other.pool("old").stat("far/a")).metadata, { owner: "ops" });
});

// What the last release can and cannot do once an upgrade is finished.

import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { readFileSync } from "node:fs";
import { after, before, describe, test } from "node:test";
import { EtcdClient } from "../../dist/coordinator/etcd/client.js";
import { filesIn } from "../cli/support.js";
import { toArray } from "../gateway/support.js";
import { bodyOf } from "../s3/support.js";
import { fill } from "../support/cluster.js";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { startLoad } from "../support/history-load.js";
import { skipWithoutRelease } from "../support/release.js";
import { skipWithout } from "../support/tools.js";
import { until } from "../support/wait.js";
import { MixedCluster, NEW, OLD } from "./cluster.js";
import { NEEDING_NEW_LEVEL } from "./features.js";

const POOL_CURE = /needs level 2.*; upgrade Strewn/;
const VOLUME = { size: 16_384, pageSize: 4096 };
/** A client that took the refusal for a passing failure would try for longer than its test may run. */
const PATIENT = { timeoutMs: 3_600_000 };
const TEST_MS_MAX = 120_000;

/** Every server is new but the gateway. */
async function startUpgraded(t, store) {
  const cluster = await MixedCluster.start({ t, store, nodes: 3, pools: { default: "2+1" } });
  const checkData = await fill(cluster.pool(), 10, (index) => 5000 * index);
  await Promise.all(cluster.coordinators.map((server) => server.restart({ release: false })));
  await Promise.all(cluster.nodes.map((server) => server.restart({ release: false })));
  await cluster.untilSettled();
  await cluster.newClient.finishUpgrade();
  return { cluster, checkData };
}

const digestsIn = (dir) => Object.entries(filesIn(dir)).map(([name, bytes]) => [name, hash("sha256", bytes)]);

async function keysInEtcd({ urls }) {
  const etcd = new EtcdClient({ urls });
  const everything = { key: "AA==", range_end: "AA==" };
  const { reply } = await etcd.call("kv/range", everything).finally(() => etcd.close());
  return reply.kvs;
}

for (const store of ["Level", "etcd"]) {
  const skip = skipWithoutRelease() || (store === "etcd" && skipWithout("etcd"));
  test(`old servers refuse an upgraded cluster on ${store}, and change nothing`, { skip }, async (t) => {
    const { cluster, checkData } = await startUpgraded(t, store);
    const { coordinators, nodes, etcd } = cluster;
    const tooNew = { code: "REFUSED", message: /has format 2, newer than 1; upgrade Strewn/ };

    // They crash, so that an old server which opened a store would have something to recover.
    await Promise.all([
      ...nodes.map((node) => node.kill()),
      ...coordinators.map((server) => server.kill(etcd ? "SIGTERM" : "SIGKILL")),
    ]);
    for (const server of [...nodes, ...coordinators]) {
      const contents = () => (server.dir ? digestsIn(server.dir) : keysInEtcd(etcd));
      const found = await contents();
      assert.ok(found.length > 0);
      await assert.rejects(server.start({ release: true }), tooNew);
      assert.deepEqual(await contents(), found);
    }

    await Promise.all([...coordinators, ...nodes.slice(1)].map((server) => server.start({ release: false })));
    if (etcd) await assert.rejects(cluster.oldCoordinator("standby").start(), tooNew);
    await cluster.untilStatus("one node is down", (status) => status.nodes.filter(({ state }) => state === "down").length === 1);
    // With the name of a node that is down, a new one would take its place.
    for (const name of ["another", nodes[0].name]) {
      const newcomer = cluster.server("node", `empty-${name}`, { name, release: true, coordinators: [cluster.address] });
      await assert.rejects(newcomer.start(), { code: "REFUSED", message: /the cluster has level 2; upgrade Strewn/ });
    }

    await nodes[0].start({ release: false });
    const status = await cluster.untilSettled();
    assert.deepEqual(status.nodes.map(({ name, state }) => `${name} ${state}`).sort(), ["node1 up", "node2 up", "node3 up"]);
    assert.equal((await cluster.newClient.status()).level, NEW.level);
    await checkData(cluster.newClient.pool("default"));
  });
}

describe("old clients of an upgraded cluster", { skip: skipWithoutRelease() }, () => {
  const cleanups = [];
  let cluster, checkData, s3, oldWays;
  before(async () => {
    ({ cluster, checkData } = await startUpgraded({ after: (cleanup) => cleanups.push(cleanup) }, "Level"));
    s3 = cluster.s3(await cluster.newS3Key(OLD));
    oldWays = {
      "the old SDK": await cluster.connect({ release: true, ...PATIENT }),
      "the old SDK at the old gateway": await cluster.connectToGateway(OLD, PATIENT),
      "the new SDK at the old gateway": await cluster.connectToGateway(NEW, PATIENT),
    };
  });
  after(() => Promise.all(cleanups.map((cleanup) => cleanup())));

  const gatewayLog = () => readFileSync(cluster.gateway.logFile, "utf8");
  const levelOf = async (pool) => (await cluster.newClient.status()).pools.find(({ name }) => name === pool).level;

  /** Writes in each old way, and reads that back in the same way and with the new SDK. */
  async function assertOpenToOld(name, prefix) {
    const newPool = cluster.newClient.pool(name);
    for (const [at, client] of Object.values(oldWays).entries()) {
      const [pool, key, bytes] = [client.pool(name), `${prefix}-${at}`, bytesFor(at, 10_000)];
      await pool.put(key, bytes);
      await (await pool.createVolume(`${key}-disk`, VOLUME)).write(100, bytes);
      for (const reader of [pool, newPool]) {
        assertSameBytes((await reader.get(key)).body, bytes);
        assertSameBytes(await (await reader.openVolume(`${key}-disk`)).read(100, bytes.length), bytes);
      }
      assert.deepEqual(
        (await toArray(pool.list({ prefix: key }))).map((object) => object.key),
        [key],
      );
      assert.equal(await pool.delete(key), true);
    }
    await s3.putObject({ Bucket: name, Key: prefix, Body: prefix });
    assert.equal(String(await bodyOf(s3.getObject({ Bucket: name, Key: prefix }))), prefix);
    assert.equal(await levelOf(name), OLD.level);
  }

  test("read and write ordinary pools, also those made after the finish", async () => {
    await checkData();
    await cluster.client.createPool("by-old", { code: "2+1" });
    await cluster.newClient.createPool("by-new", { code: "2+1" });
    for (const name of ["default", "by-old", "by-new"]) await assertOpenToOld(name, "ordinary");
  });

  for (const [at, [feature, turnOn]] of Object.entries(NEEDING_NEW_LEVEL).entries()) {
    test(`are refused by a pool after ${feature}, while the new SDK goes on`, { timeout: TEST_MS_MAX }, async (t) => {
      const name = `raised-${at}`;
      await cluster.newClient.createPool(name, { code: "2+1" });
      const pool = cluster.newClient.pool(name);
      const bytes = bytesFor(name, VOLUME.size);
      await pool.put("kept", bytes);
      await (await pool.createVolume("disk", VOLUME)).write(0, bytes);
      // These have the map and the volume from before the change.
      const callsOf = async (client) => callsOn(client.pool(name), await client.pool(name).openVolume("disk"));
      const attempts = { S3: s3CallsOn(s3, name) };
      for (const [way, client] of Object.entries(oldWays)) attempts[way] = await callsOf(client);
      const load = startLoad(pool, { clients: 2, keys: 2, pauseMs: 30, bearable: ["CONDITION_FAILED"] });
      t.after(load.stop);
      await load.progress(10);

      await turnOn(cluster.newClient, name);
      assert.equal(await levelOf(name), NEW.level);
      attempts["an old SDK that connects later"] = callsOn((await cluster.connect({ release: true, ...PATIENT })).pool(name));
      for (const [way, calls] of Object.entries(attempts)) {
        for (const [call, attempt] of Object.entries(calls)) {
          const logged = gatewayLog().length;
          const error = await attempt().then(
            () => assert.fail(`${call} by ${way} succeeded`),
            (error) => error,
          );
          // This is how the release reports a holder's refusal. Its S3 clients are told to see the gateway's log.
          const what = `${call} by ${way}: ${error.message}`;
          assert.equal(way === "S3" ? error.name : error.code, way === "S3" ? "InternalError" : "INTERNAL", what);
          if (way === "S3") await until(`the log has the cure for ${what}`, () => POOL_CURE.test(gatewayLog().slice(logged)));
          else assert.match(error.message, POOL_CURE, what);
        }
      }

      await load.progress(10);
      await load.finish();
      assertSameBytes((await pool.get("kept")).body, bytes);
      assertSameBytes(await (await pool.openVolume("disk")).read(0, VOLUME.size), bytes);
      await assert.rejects(pool.stat("added"), { code: "NOT_FOUND" });
      assert.deepEqual(
        (await toArray(pool.listVolumes())).map((volume) => volume.name),
        ["disk"],
      );
      await assertOpenToOld("default", name);
    });
  }
});

function callsOn(pool, volume) {
  return {
    put: () => pool.put("kept", "other bytes"),
    "put of a new key": () => pool.put("added", "bytes", { ifAbsent: true }),
    "put of several blocks": () => pool.put("added", Buffer.alloc(5 << 20)),
    get: () => pool.get("kept"),
    "get of any version": () => pool.get("kept", { consistency: "any" }),
    "get of an absent key": () => pool.get("absent"),
    stat: () => pool.stat("kept"),
    list: () => toArray(pool.list()),
    delete: () => pool.delete("kept"),
    createVolume: () => pool.createVolume("added", VOLUME),
    openVolume: () => pool.openVolume("disk"),
    listVolumes: () => toArray(pool.listVolumes()),
    deleteVolume: () => pool.deleteVolume("disk"),
    ...(volume && {
      "read of a volume": () => volume.read(0, 100),
      "write within a block": () => volume.write(10, Buffer.alloc(100, 1)),
      "write of a block": () => volume.write(0, Buffer.alloc(volume.blockSize, 1)),
      discard: () => volume.discard(0, VOLUME.size),
    }),
  };
}

function s3CallsOn(s3, Bucket) {
  return {
    put: () => s3.putObject({ Bucket, Key: "kept", Body: "other bytes" }),
    get: () => s3.getObject({ Bucket, Key: "kept" }),
    list: () => s3.listObjectsV2({ Bucket }),
    delete: () => s3.deleteObject({ Bucket, Key: "kept" }),
    "upload in parts": () => s3.createMultipartUpload({ Bucket, Key: "added" }),
  };
}

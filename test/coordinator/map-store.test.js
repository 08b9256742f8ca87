import assert from "node:assert/strict";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { after, before, describe, test } from "node:test";
import { base64, EtcdClient } from "../../dist/coordinator/etcd/client.js";
import { Election } from "../../dist/coordinator/etcd/election.js";
import { EtcdMapStore } from "../../dist/coordinator/etcd/map-store.js";
import { ONE_VALUE_LIMIT } from "../../dist/coordinator/etcd/map-value.js";
import { EPOCH_MAX } from "../../dist/coordinator/leap.js";
import { MapKeeper } from "../../dist/coordinator/map-keeper.js";
import { LevelMapStore } from "../../dist/coordinator/map-store.js";
import { Folder } from "../../dist/storage/folder.js";
import { skipWithout } from "../support/tools.js";
import { until } from "../support/wait.js";
import { bulkyMap, EtcdMember, freeAddress, mapOf, selfSigned, startEtcd, tempFolder } from "./support.js";

const MIB = 1 << 20;
const CONFLICT = { code: "CONDITION_FAILED" };

const marked = (mark) => (map) => ({ ...map, coordinators: [...map.coordinators, mark] });

/** `newPlace(t)` gives a function that opens a store there, as a restarted coordinator would. */
function contract(newPlace) {
  test("a new store is empty, and takes a first map only over epoch 0", async (t) => {
    const store = await newPlace(t)();
    assert.equal(await store.load(), undefined);
    await assert.rejects(store.save(mapOf(2), 1), CONFLICT);
    await store.save(mapOf(1), 0);
    assert.deepEqual(await store.load(), mapOf(1));
  });

  test("a save over any epoch but the stored one stores nothing", async (t) => {
    const store = await newPlace(t)();
    await store.save(mapOf(1), 0);
    await store.save(mapOf(500), 1);
    for (const previous of [0, 1, 499, 501]) await assert.rejects(store.save(mapOf(600), previous), CONFLICT);
    await assert.rejects(store.save(mapOf(500), 1), CONFLICT);
    assert.deepEqual(await store.load(), mapOf(500));
  });

  test("of saves that race over one epoch, exactly one is stored", async (t) => {
    const store = await newPlace(t)();
    for (let epoch = 1; epoch <= 3; epoch++) {
      const outcomes = await Promise.allSettled([..."abcdef"].map((mark) => store.save(mapOf(epoch, mark), epoch - 1)));
      const winners = [..."abcdef"].filter((_, at) => outcomes[at].status === "fulfilled");
      assert.deepEqual((await store.load()).coordinators, winners);
      for (const { reason } of outcomes) assert.equal(reason?.code ?? CONFLICT.code, CONFLICT.code);
    }
  });

  test("a map with many exceptions outlives its store", async (t) => {
    const open = newPlace(t);
    const slotsOf = (group) =>
      [0, 1, 2, 3].map((slot) => ({
        slot,
        node: (group * 7 + slot) % 100,
        tenure: 9,
        joining: "rebuild",
        sources: [1, 2, 3, 4],
      }));
    const exceptions = Array.from({ length: 2000 }, (_, group) => ({ group, epoch: 9, slots: slotsOf(group), formers: [] }));
    const shape = { code: "4+2", layout: "shifted", pageQuorum: 5, groups: 2000, members: [], strings: 0 };
    const limits = { spreadForWrites: true, quotaBytes: 2 ** 42, atQuota: true };
    const map = {
      ...mapOf(9, "žluť 🦆"),
      pools: [{ id: 2, name: "p", ...shape, ...limits, exceptions, createdAtMs: 2 ** 41, epoch: 7, sealed: true, level: 0 }],
    };
    await (await open()).save(map, 0);
    const reopened = await open();
    assert.deepEqual(await reopened.load(), map);
    await reopened.save(mapOf(10), 9);
  });

  test("a keeper that has fallen behind changes nothing, then catches up", async (t) => {
    const store = await newPlace(t)();
    const [one, other] = [await MapKeeper.open(store, "c"), await MapKeeper.open(store, "unused")];
    await one.change(marked("one"));
    await assert.rejects(other.change(marked("lost")), { code: "UNAVAILABLE" });
    const { clusterId, epoch, coordinators } = await other.change(marked("other"));
    assert.deepEqual({ clusterId, epoch, coordinators }, { clusterId: "c", epoch: 3, coordinators: ["one", "other"] });
  });

  test("a keeper gives out no epoch that a node has, or that a ballot cannot hold", async (t) => {
    const store = await newPlace(t)();
    const behind = await MapKeeper.open(store, "c");
    behind.noteConflict(2);
    await assert.rejects(behind.change(marked("x")), /older than a node's.*--restore-from/);
    await store.save(mapOf(EPOCH_MAX - 1), 1);
    const old = await MapKeeper.open(store, "c");
    assert.equal((await old.change(marked("x"))).epoch, 2 ** 30 - 1);
    await assert.rejects(old.change(marked("y")), /used up its epochs/);
  });
}

describe("the map in Level", () => {
  contract((t) => {
    let close = async () => undefined;
    t.after(() => close());
    const dir = tempFolder(t);
    return async () => {
      await close();
      const folder = await Folder.open(dir, "coordinator");
      const store = await LevelMapStore.open(folder);
      close = () => store.close().then(() => folder.close());
      return store;
    };
  });
});

describe("the map in etcd", { skip: skipWithout("etcd") }, () => {
  let etcd;
  before(async () => (etcd = await startEtcd(1)));
  after(() => etcd?.stop());

  function clientFor(t, urls = etcd.urls, tls) {
    const client = new EtcdClient({ urls, prefix: `/${t.name}`, tls });
    t.after(() => client.close());
    return client;
  }

  /** Stands before etcd, and hangs up on the first save instead of answering it. `meanwhile(forward)` runs before that. */
  async function losingFirstAnswer(t, meanwhile) {
    let hasLost = false;
    const proxy = createServer(async (request, response) => {
      const body = await text(request);
      const forward = async () => (await fetch(etcd.urls[0] + request.url, { method: "POST", body })).text();
      if (hasLost || !body.includes("request_put")) return response.end(await forward());
      hasLost = true;
      await meanwhile(forward);
      response.destroy();
    }).listen(0, "127.0.0.1");
    await once(proxy, "listening");
    t.after(() => proxy.close().closeAllConnections());
    return new EtcdMapStore(clientFor(t, [`http://127.0.0.1:${proxy.address().port}`]));
  }

  contract((t) => async () => new EtcdMapStore(clientFor(t)));

  test("a store whose view is stale loses on the revision, with no lease involved", async (t) => {
    const [one, other] = [new EtcdMapStore(clientFor(t)), new EtcdMapStore(clientFor(t))];
    await one.save(mapOf(1), 0);
    await other.save(mapOf(2, "other"), 1);
    await assert.rejects(one.save(mapOf(2, "one"), 1), CONFLICT);
    assert.deepEqual(await one.load(), mapOf(2, "other"));
  });

  test("a retried save whose first try committed has succeeded", async (t) => {
    const store = await losingFirstAnswer(t, (forward) => forward());
    await store.save(mapOf(1), 0);
    await store.save(mapOf(2), 1);
    assert.deepEqual(await new EtcdMapStore(clientFor(t)).load(), mapOf(2));
  });

  test("a retried save that committed and was overwritten is not called a conflict", async (t) => {
    const store = await losingFirstAnswer(t, (forward) => forward().then(() => new EtcdMapStore(clientFor(t)).save(mapOf(2), 1)));
    await assert.rejects(store.save(mapOf(1), 0), { code: "OUTCOME_UNKNOWN" });
  });

  test("a retried save does not take another's equal map for its own", async (t) => {
    const store = await losingFirstAnswer(t, () => new EtcdMapStore(clientFor(t)).save(mapOf(1), 0));
    await assert.rejects(store.save(mapOf(1), 0), CONFLICT);
  });

  test("the oldest in line has the mandate, and saves nothing once it has lost it", async (t) => {
    const [first, second] = ["a:1", "b:1"].map((address) => new Election(clientFor(t), address));
    for (const election of [first, second, first, second]) await election.renew();
    assert.deepEqual([second.line, second.mandate], [["a:1", "b:1"], undefined]);
    const store = new EtcdMapStore(clientFor(t), [first.mandate]);
    await store.save(mapOf(1), 0);
    await first.resign();
    await assert.rejects(store.save(mapOf(2), 1), CONFLICT);
    for (const election of [first, second, first]) await election.renew();
    assert.deepEqual([first.line, first.mandate], [["b:1", "a:1"], undefined]);
    await new EtcdMapStore(clientFor(t), [second.mandate]).save(mapOf(2), 1);
  });

  test("a dead member is passed over, and named if there is no other", async (t) => {
    const dead = `http://${await freeAddress()}`;
    await new EtcdMapStore(clientFor(t, [dead, ...etcd.urls])).save(mapOf(1), 0);
    const message = new RegExp(`${dead}.*ECONNREFUSED.*check --etcd`);
    await assert.rejects(new EtcdMapStore(clientFor(t, [dead])).load(), { code: "UNAVAILABLE", message });
  });

  test("a member without the JSON gateway is passed over, and the setting is named if there is no other", async (t) => {
    const [dir, url, peer] = [tempFolder(t), `http://${await freeAddress()}`, `http://${await freeAddress()}`];
    const clients = { "listen-client-urls": url, "advertise-client-urls": url };
    const peers = { "listen-peer-urls": peer, "initial-advertise-peer-urls": peer, "initial-cluster": `e=${peer}` };
    // Later versions of etcd turn the gateway on unless told otherwise.
    const settings = { name: "e", "data-dir": `${dir}/e`, "enable-grpc-gateway": false, ...clients, ...peers };
    writeFileSync(`${dir}/etcd.yml`, JSON.stringify(settings));
    const member = new EtcdMember(url, [`--config-file=${dir}/etcd.yml`]);
    member.start();
    try {
      await until("etcd serves", async () => (await fetch(`${url}/health`)).ok);
      await new EtcdMapStore(clientFor(t, [url, ...etcd.urls])).save(mapOf(1), 0);
      for (const wrong of [url, peer]) {
        const message = new RegExp(`${wrong}.*"enable-grpc-gateway: true".*client URL`);
        await assert.rejects(new EtcdMapStore(clientFor(t, [wrong])).load(), { code: "REFUSED", message });
      }
    } finally {
      await member.kill();
    }
  });

  test("an etcd that demands a user, or speaks no TLS, is named as such", async (t) => {
    const guarded = await startEtcd(1);
    t.after(guarded.stop);
    const client = clientFor(t, guarded.urls);
    await client.call("auth/user/add", { name: "root", options: { no_password: true } });
    await client.call("auth/user/grant", { user: "root", role: "root" });
    await client.call("auth/enable", {});
    await assert.rejects(new EtcdMapStore(client).load(), /etcdctl auth disable/);
    const plain = createServer().listen(0, "127.0.0.1");
    await once(plain, "listening");
    t.after(() => plain.close());
    await assert.rejects(new EtcdMapStore(clientFor(t, [`https://127.0.0.1:${plain.address().port}`])).load(), /write http:/);
  });

  test("a damaged value or a newer format is refused, not taken for an empty store", async (t) => {
    const client = clientFor(t);
    for (const [value, expected] of [
      [Buffer.alloc(40, 1), { code: "DATA_LOST", message: /--restore-from/ }],
      [Buffer.alloc(0), { code: "DATA_LOST" }],
      [Buffer.alloc(40, 2), { code: "DATA_LOST" }],
      [Buffer.alloc(40, 3), { code: "REFUSED", message: /format 3.*upgrade/ }],
    ]) {
      await client.call("kv/put", { key: client.key("map"), value: base64(value) });
      await assert.rejects(MapKeeper.open(new EtcdMapStore(client), "c"), expected);
    }
  });

  async function partsIn(client) {
    const range = { key: client.key("map.parts/"), range_end: client.key("map.parts0"), keys_only: true };
    return (await client.call("kv/range", range)).reply.kvs ?? [];
  }

  /** A store that awaits `meanwhile()` before the first of its calls that `isIt(path, request)`. */
  function interrupted(t, isIt, meanwhile) {
    const client = clientFor(t);
    const call = client.call.bind(client);
    client.call = async (path, request) => {
      if (isIt(path, request)) {
        client.call = call;
        await meanwhile();
      }
      return call(path, request);
    };
    return new EtcdMapStore(client);
  }

  test("a map beyond etcd's limit is stored in parts, which go with it", async (t) => {
    const client = clientFor(t);
    const store = new EtcdMapStore(client);
    for (const [at, parts] of [2, 1, 0].entries()) {
      const map = bulkyMap(2, at + 1, (parts + 0.6) * MIB);
      await store.save(map, at);
      assert.deepEqual(await new EtcdMapStore(client).load(), map);
      assert.equal((await partsIn(client)).length, parts);
    }
  });

  test("a save in parts that is cut off, or overtaken, leaves the stored map whole", async (t) => {
    const client = clientFor(t);
    const [first, second, lost] = [1, 2, 2].map((epoch) => bulkyMap(2, epoch, 1.1 * MIB));
    const isCommit = (_, { success }) => success?.[0]?.request_put.key === client.key("map");
    await new EtcdMapStore(client).save(first, 0);
    await assert.rejects(interrupted(t, isCommit, () => Promise.reject(new Error("cut off"))).save(lost, 1), /cut off/);
    assert.deepEqual(await new EtcdMapStore(client).load(), first);
    await assert.rejects(interrupted(t, isCommit, () => new EtcdMapStore(client).save(second, 1)).save(lost, 1), CONFLICT);
    assert.deepEqual(await new EtcdMapStore(client).load(), second);
    assert.equal((await partsIn(client)).length, 1);
  });

  test("a reader whose parts go takes the next map, and a part that is changed or gone is damage", async (t) => {
    const client = clientFor(t);
    const store = new EtcdMapStore(client);
    const next = bulkyMap(2, 2, 1.1 * MIB);
    await store.save(bulkyMap(2, 1, 1.1 * MIB), 0);
    const isPartRead = (path) => path === "kv/range";
    assert.deepEqual(await interrupted(t, isPartRead, () => store.save(next, 1)).load(), next);

    const [{ key }] = await partsIn(client);
    const bytes = Buffer.from((await client.call("kv/range", { key })).reply.kvs[0].value, "base64");
    bytes[1000] ^= 1;
    await client.call("kv/put", { key, value: base64(bytes) });
    await assert.rejects(new EtcdMapStore(client).load(), { code: "DATA_LOST" });
    await client.call("kv/deleterange", { key });
    await assert.rejects(new EtcdMapStore(client).load(), { code: "DATA_LOST", message: /a part is missing/ });
  });

  test("at level 1 a map may grow to etcd's limit, and beyond it once the upgrade is finished", async (t) => {
    const store = new EtcdMapStore(clientFor(t));
    const trial = bulkyMap(1, 1, MIB);
    const map = bulkyMap(1, 1, Math.floor((MIB * (ONE_VALUE_LIMIT.bytesMax - 1000)) / ONE_VALUE_LIMIT.bytesOf(trial)));
    await store.save(map, 0);
    const keeper = await MapKeeper.open(store, "c");
    const grow = marked(trial.coordinators[0]);
    await assert.rejects(keeper.change(grow), { code: "REFUSED", message: /etcd allows.*strewn upgrade --finish/ });
    await keeper.change((map) => ({ ...map, level: 2 }));
    assert.deepEqual(await keeper.change(grow), await new EtcdMapStore(clientFor(t)).load());
  });

  test("an etcd that holds more than its default limit is not held to that", async (t) => {
    const roomy = await startEtcd(1, undefined, [`--max-request-bytes=${2 * MIB}`]);
    t.after(roomy.stop);
    const [writer, reader] = [0, 1].map(() => new EtcdMapStore(clientFor(t, roomy.urls)));
    await writer.save(bulkyMap(1, 1, 1.55 * MIB), 0);
    for (const store of [writer, reader]) await (await MapKeeper.open(store, "c")).change(marked("more"));
  });

  test("etcd with TLS and client certificates", { skip: skipWithout("openssl") }, async (t) => {
    const tls = selfSigned(tempFolder(t));
    const guarded = await startEtcd(1, tls);
    t.after(guarded.stop);
    await new EtcdMapStore(clientFor(t, guarded.urls, tls)).save(mapOf(1), 0);
    for (const lacking of [{ ca: tls.ca }, { cert: tls.cert, key: tls.key }])
      await assert.rejects(new EtcdMapStore(clientFor(t, guarded.urls, lacking)).load(), { code: "UNAVAILABLE" });
  });
});

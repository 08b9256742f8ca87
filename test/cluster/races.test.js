import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { crc32 } from "node:zlib";
import { setTimeout as delay } from "node:timers/promises";
import { systemClock } from "../../dist/base/clock.js";
import { discover } from "../../dist/client/connect.js";
import { DirectCluster } from "../../dist/client/direct/direct-cluster.js";
import { TestCluster } from "../support/cluster.js";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { until } from "../support/wait.js";

const CLIENTS = 16;
const HOUR_MS = 3600_000;

let cluster;
before(async () => (cluster = await TestCluster.start({ settings: { uploadExpiryMs: 10_000 } })));
after(() => cluster.stop());

async function clientsWithClocks(t, hoursApart) {
  const { map, seeds } = await discover(cluster.address, {});
  return Array.from({ length: CLIENTS }, (_, index) => {
    const clock = { ...systemClock, now: () => Date.now() + (index - CLIENTS / 2) * hoursApart * HOUR_MS };
    const client = new DirectCluster(map, seeds, { timeoutMs: 60_000 }, clock);
    t.after(() => client.close());
    return client.pool("default");
  });
}

for (const hoursApart of [0, 3]) {
  test(`sixteen clients racing ifAbsent have one winner, with clocks ${hoursApart} hours apart`, async (t) => {
    const pools = await clientsWithClocks(t, hoursApart);
    for (let round = 0; round < 3; round++) {
      const key = `race/${hoursApart}/${round}`;
      const results = await Promise.allSettled(pools.map((pool, index) => pool.put(key, `client ${index}`, { ifAbsent: true })));
      const codes = results.map(({ reason }) => reason?.code ?? "won");
      assert.deepEqual(codes.toSorted(), [...Array(CLIENTS - 1).fill("CONDITION_FAILED"), "won"]);
      assert.equal(Buffer.from((await pools[0].get(key)).body).toString(), `client ${codes.indexOf("won")}`);
    }
  });

  test(`sixteen clients count to the exact total by ifVersion, with clocks ${hoursApart} hours apart`, async (t) => {
    const pools = await clientsWithClocks(t, hoursApart);
    const [key, each] = [`counter/${hoursApart}`, 4];
    const countsIn = ({ body }) => JSON.parse(Buffer.from(body));
    await pools[0].put(key, JSON.stringify(pools.map(() => 0)));
    const count = async (pool, own) => {
      for (let done = 0, isUnsure = false; done < each;) {
        const object = await pool.get(key);
        const counts = countsIn(object);
        // A put that 32 others have passed by cannot tell whether it happened.
        if (isUnsure && counts[own] === done + 1 && ++done === each) break;
        assert.equal(counts[own]++, done);
        const code = await pool.put(key, JSON.stringify(counts), { ifVersion: object.version }).then(
          () => undefined,
          (error) => (assert.match(error.code, /CONDITION_FAILED|OUTCOME_UNKNOWN/, error.message), error.code),
        );
        if (!code) done++;
        isUnsure = code === "OUTCOME_UNKNOWN";
      }
    };
    await Promise.all(pools.map(count));
    assert.deepEqual(countsIn(await pools[0].get(key)), Array(CLIENTS).fill(each));
  });
}

test("after kill -9 of every process, acknowledged puts are there, and the others are whole or absent", async () => {
  const pool = (await cluster.connect({ timeoutMs: 3000 })).pool("default");
  const sizes = [100, 20_000, 300_000, 100, 20_000, 300_000, 100, 5 << 20];
  const puts = [];
  let isCrashed = false;
  const write = async () => {
    while (!isCrashed) {
      const put = { key: `crash/${puts.length}`, size: sizes[puts.length % sizes.length] };
      puts.push(put);
      put.outcome = await pool.put(put.key, bytesFor(put.key, put.size)).then(
        () => "acknowledged",
        ({ code }) => code,
      );
    }
  };
  const writers = Array.from({ length: 12 }, write);
  await until("some puts are acknowledged", () => puts.filter(({ outcome }) => outcome === "acknowledged").length > 60);
  isCrashed = true;
  await Promise.all([cluster.coordinator, ...cluster.nodes].map((server) => server.kill()));
  await Promise.all(writers);
  assert.ok(
    puts.some(({ outcome }) => outcome !== "acknowledged"),
    "the crash should have cut some puts short",
  );

  await cluster.coordinator.start();
  await Promise.all(cluster.nodes.map((node) => node.start()));
  const reader = (await cluster.connect()).pool("default");
  for (const { key, size, outcome } of puts) {
    const got = await reader.get(key).catch((error) => assert.equal(error.code, "NOT_FOUND", error.message));
    if (outcome !== "OUTCOME_UNKNOWN") assert.equal(Boolean(got), outcome === "acknowledged", `${key} was ${outcome}`);
    if (got) assertSameBytes(got.body, bytesFor(key, size), key);
  }
  await cluster.untilHealthy();
  assert.ok(
    (await discover(cluster.address, {})).map.nodes.every(({ damageId }) => damageId === ""),
    "a crash is no damage",
  );
});

test("of a put and a deletion of its pool if empty, at most one succeeds, and a refusal lets writes go on", async () => {
  const writer = await cluster.connect();
  const outcomes = new Set();
  // The put starts before the deletion, at each of its steps, and after it, always with the map from before.
  for (const [round, putAfter] of ["first", 0, 1, 2, 3, 5, 8, 13, 21, 34, "last"].entries()) {
    const name = `doomed${round}`;
    await cluster.client.createPool(name);
    await writer.pool(name).delete("key");
    const put = () => writer.pool(name).put("key", "value");
    if (putAfter === "first") await put();
    const deleting = cluster.client.deletePool(name, { ifEmpty: true });
    const putting = (putAfter === "last" ? deleting : delay(10 * putAfter || 0)).then(put);
    const [deleted, stored] = await Promise.allSettled([deleting, putting]);
    outcomes.add(deleted.status);
    if (deleted.status === "fulfilled") {
      assert.equal(stored.reason?.code, "POOL_NOT_FOUND", `round ${round}`);
    } else {
      assert.deepEqual([deleted.reason.code, stored.status], ["CONDITION_FAILED", "fulfilled"]);
      await put();
      await cluster.client.deletePool(name);
    }
  }
  assert.equal(outcomes.size, 2);
});

test("a buffer that is refilled after each put does not reach a frozen holder as an earlier value", async (t) => {
  const cluster = await TestCluster.start({ t, nodes: 3, pools: { default: "x3" } });
  const buffer = Buffer.alloc(1 << 20);
  await cluster.pool().put("first", buffer);
  cluster.nodes[0].pause();
  for (let count = 0; count < 20; count++) {
    // Records that end in their own CRC-32 all have one CRC-32, so a page's checksum cannot tell them apart.
    buffer.fill(count).writeUInt32LE(crc32(buffer.subarray(0, -4)), buffer.length - 4);
    await cluster.pool().put(`key${count}`, buffer);
  }
  cluster.nodes[0].resume();
  await cluster.untilHealthy();
  await cluster.nodes[1].kill();
  for (let count = 0; count < 20; count++) assert.equal((await cluster.pool().get(`key${count}`)).body[0], count);
});

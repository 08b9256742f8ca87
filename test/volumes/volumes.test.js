import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { TestCluster } from "../support/cluster.js";
import { assertSameBytes, bytesFor, seededRandom } from "../support/data.js";

const PAGE = 16 << 10;
const CODES = { "4+2": "wide", "2+1": "narrow", x3: "copies" };

let cluster;
before(async () => {
  const pools = { default: "8+2", ...Object.fromEntries(Object.entries(CODES).map(([code, name]) => [name, code])) };
  cluster = await TestCluster.start({ nodes: 10, pools });
});
after(() => cluster.stop());

/** What the nodes receive while a task runs, by their own counters. */
async function traffic(task) {
  const totals = async () => {
    await cluster.client.links.flush();
    const { nodes } = await cluster.client.status();
    return nodes.reduce((sum, { counters }) => sum + counters.receivedBytes, 0);
  };
  const start = await totals();
  await task();
  return (await totals()) - start;
}

/** The requests about a volume's blocks that the client sends while a task runs. */
async function requestsOf(task) {
  const call = test.mock.method(cluster.client.session.proposer.network, "call");
  await task();
  call.mock.restore();
  return call.mock.calls.map(({ arguments: [, request] }) => request).filter(({ name }) => name.startsWith("b"));
}

test("on 8+2 a one-page write sends at most 3.3 pages, and a whole block 10 with no read", async (t) => {
  const volume = await cluster.pool().createVolume("delta", { size: 8 * PAGE, pageSize: PAGE });
  const twin = bytesFor("first", 8 * PAGE);
  const writes = 40;
  const whole = await traffic(async () => {
    for (let count = 0; count < 5; count++) assert.ok(!(await requestsOf(() => volume.write(0, twin))).some(({ read }) => read));
  });
  const part = await traffic(async () => {
    for (let count = 0; count < writes; count++) {
      twin.set(bytesFor(count, PAGE), (count % 8) * PAGE);
      await volume.write((count % 8) * PAGE, bytesFor(count, PAGE));
    }
  });
  t.diagnostic(`pages sent: ${(part / writes / PAGE).toFixed(2)} for one page, ${(whole / 5 / PAGE).toFixed(2)} for a block`);
  assert.ok(part / writes / PAGE <= 3.3);
  assert.ok(whole / 5 / PAGE >= 10);
  assertSameBytes(await volume.read(0, 8 * PAGE), twin);
  assert.deepEqual((await cluster.client.scrub()).badPages, []);
  // A node that is slow to answer is rightly given up for a quorum.
  t.mock.method(cluster.client.session.proposer.network, "quietMs", () => 0);
  assert.equal(
    (await requestsOf(() => volume.read(3 * PAGE, PAGE, { consistency: "any" }))).length,
    1,
    "a light read asks one node",
  );
});

test("one client's writes to a block are merged, and two clients both succeed on different pages", async () => {
  const volume = await cluster.pool("wide").createVolume("shared", { size: 4 * PAGE });
  const twin = bytesFor("shared", 4 * PAGE);
  const many = () =>
    Promise.all(Array.from({ length: 64 }, (_, at) => volume.write(at * 1000, twin.subarray(at * 1000, at * 1000 + 1000))));
  assert.ok((await requestsOf(many)).filter(({ prepare }) => prepare).length <= 3 * 6);
  const other = await (await cluster.connect()).pool("wide").openVolume("shared");
  const write = async (handle, page) => {
    for (let round = 0; round < 10; round++) await handle.write(page * PAGE, bytesFor(`${page}/${round}`, PAGE));
    twin.set(bytesFor(`${page}/9`, PAGE), page * PAGE);
  };
  await Promise.all([write(volume, 0), write(other, 3)]);
  assertSameBytes(await volume.read(0, 4 * PAGE), twin);
});

test("a 1 TiB volume takes only the blocks written, and refuses what is out of range", async () => {
  const pool = cluster.pool("narrow");
  const stored = async () => (await cluster.client.status()).pools.find(({ name }) => name === "narrow").storedBytes;
  const size = 2 ** 40;
  const volume = await pool.createVolume("huge", { size });
  await volume.write(size - 3, Buffer.from("end"));
  await assert.rejects(volume.write(size - 3, Buffer.from("over")), { code: "INVALID_ARGUMENT", message: /beyond the end/ });
  await assert.rejects(volume.read(-1, 1), { code: "INVALID_ARGUMENT" });
  await assert.rejects(pool.createVolume("huge", { size: 1 }), { code: "ALREADY_EXISTS" });
  await assert.rejects(pool.createVolume("odd", { size: 1, pageSize: 3 }), /page size is 512/);
  assert.equal(Buffer.from(await volume.read(size - 5, 5)).toString(), "\0\0end");
  assert.equal(await stored(), 2 * PAGE);
  await volume.discard(0, size);
  assertSameBytes(await volume.read(size - 5, 5), Buffer.alloc(5));
  await cluster.untilStatus("the block is freed", ({ pools }) => pools.find(({ name }) => name === "narrow").storedBytes === 0);
  assert.equal(await pool.deleteVolume("huge"), true);
  await assert.rejects(pool.openVolume("huge"), { code: "NOT_FOUND" });
});

test("random reads, writes and discards match a plain buffer while nodes are killed, return and are rebuilt", async () => {
  await cluster.client.deletePool("default");
  let phase = 0;
  const exercise = async (name) => {
    const random = seededRandom(name);
    const below = (limit) => Math.floor(random() * limit);
    const twin = Buffer.alloc(100_001);
    const volume = await (
      await cluster.connect({ timeoutMs: 60_000 })
    )
      .pool(name)
      .createVolume("random", { size: twin.length, pageSize: 1024 });
    const step = async () => {
      const isAligned = random() < 0.3;
      const offset = isAligned ? 1024 * below(90) : below(twin.length);
      const length = Math.min(twin.length - offset, isAligned ? 1024 * (1 + below(8)) : below(random() < 0.8 ? 1500 : 12_000));
      const kind = random();
      if (kind < 0.3)
        return assertSameBytes(
          await volume.read(offset, length),
          twin.subarray(offset, offset + length),
          `${name} in phase ${phase}`,
        );
      twin.set(kind < 0.45 ? Buffer.alloc(length) : bytesFor(random(), length), offset);
      await (kind < 0.45 ? volume.discard(offset, length) : volume.write(offset, twin.subarray(offset, offset + length)));
    };
    return { step, check: async () => assertSameBytes(await volume.read(0, twin.length), twin, name) };
  };
  const users = await Promise.all(Object.values(CODES).map(exercise));
  const during = async (event) => {
    let isOver = false;
    const work = async ({ step, check }) => {
      for (let steps = 0; steps < 25 || !isOver; steps++) await step();
      await check();
    };
    await Promise.all([event().finally(() => (isOver = true)), ...users.map(work)]);
    phase++;
  };
  await during(async () => undefined);
  await during(() => cluster.nodes[0].kill());
  await during(() => cluster.nodes[0].start().then(() => cluster.untilHealthy()));
  await during(() => cluster.lose(cluster.nodes[1]).then(() => cluster.untilHealthy()));
  await cluster.untilHealthy();
  assert.deepEqual((await cluster.client.scrub()).badPages, []);
  await during(() => cluster.nodes[2].kill());
});

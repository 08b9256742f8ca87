import assert from "node:assert/strict";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { after, before, describe, test } from "node:test";
import { inParallel } from "../../dist/base/concurrency.js";
import { connect, StrewnError } from "../../dist/index.js";
import { TestCluster } from "../support/cluster.js";
import { assertSameBytes, bytesFor } from "../support/data.js";

const [KIB, MIB] = [1024, 1024 * 1024];
// For 4+2: a page of one byte, of Level's limit, of one sector and of a full head; then body pages and blocks.
const BOUNDARIES = [4, 64 * KIB, 256 * KIB, MIB, 4 * MIB, 4 * MIB + 256 * KIB, 5 * MIB];
const SIZES = [0, 1, ...BOUNDARIES.flatMap((size) => [size - 1, size, size + 1])];

let cluster;
let pool;
before(async () => {
  cluster = await TestCluster.start({ pools: { default: "4+2", copies: "x3" } });
  pool = cluster.pool();
});
after(() => cluster.stop());

async function listed(options) {
  const keys = [];
  for await (const { key } of pool.list(options)) keys.push(key);
  return keys;
}

function rangesOf(size) {
  const pageBytes = size > 4 * MIB ? 256 * KIB : Math.ceil(size / 4);
  const edges = [0, pageBytes, 3 * pageBytes, MIB, size].filter((edge) => edge <= size);
  const starts = new Set(edges.flatMap((edge) => [edge - 1, edge]).filter((offset) => offset >= 0));
  return [...[...starts].flatMap((offset) => [1, 2].map((length) => ({ offset, length }))), { offset: size >> 1 }, { length: 0 }];
}

async function putEverySize(into, prefix) {
  await inParallel(SIZES, 4, (size) => into.put(prefix + size, bytesFor(prefix + size, size)));
}

async function checkEverySize(from, prefix) {
  await inParallel(SIZES, 4, async (size) => {
    const key = prefix + size;
    const expected = bytesFor(key, size);
    assertSameBytes((await from.get(key)).body, expected, key);
    await inParallel(rangesOf(size), 8, async ({ offset = 0, length }) => {
      const got = await from.get(key, { offset, length });
      assert.equal(got.size, size);
      assertSameBytes(got.body, expected.subarray(offset, offset + (length ?? size)), `${key} at ${offset}+${length}`);
    });
  });
}

describe("a healthy cluster", () => {
  test("sizes around each boundary round-trip, whole and by range", async () => {
    for (const name of ["default", "copies"]) {
      await putEverySize(cluster.pool(name), "healthy/");
      await checkEverySize(cluster.pool(name), "healthy/");
    }
  });

  test("a stream of unknown length goes in and out, with progress and metadata", async () => {
    const data = bytesFor("stream", 9 * MIB + 5);
    const reused = Buffer.alloc(100_003);
    async function* source() {
      for (let at = 0; at < data.length; at += reused.length) yield reused.subarray(0, data.copy(reused, 0, at));
    }
    const metadata = JSON.parse('{"type": "text/π", "__proto__": "only a name"}');
    const seen = { put: [], get: [] };
    const put = await pool.put("stream", source(), { metadata, onProgress: (bytes) => seen.put.push(bytes) });
    const stream = await pool.stream("stream", { onProgress: (bytes) => seen.get.push(bytes) });
    assert.deepEqual(stream.info, put);
    assert.deepEqual(await pool.stat("stream"), put);
    assert.deepEqual(put.metadata, metadata);
    assertSameBytes(await buffer(stream), data);
    for (const steps of Object.values(seen)) {
      assert.ok(steps.length > 5);
      assert.deepEqual(
        steps,
        steps.toSorted((a, b) => a - b),
      );
      assert.equal(steps.at(-1), data.length);
    }
  });

  test("conditions hold for small and large objects, and a version never returns", async () => {
    for (const size of [10, 5 * MIB]) {
      const key = `conditions${size}`;
      await assert.rejects(pool.put(key, bytesFor(0, size), { ifVersion: "0123456789abcdef" }), { code: "CONDITION_FAILED" });
      const first = await pool.put(key, bytesFor(1, size), { ifAbsent: true });
      await assert.rejects(pool.put(key, bytesFor(2, size), { ifAbsent: true }), { code: "CONDITION_FAILED" });
      const second = await pool.put(key, bytesFor(1, size), { ifVersion: first.version });
      await assert.rejects(pool.delete(key, { ifVersion: first.version }), { code: "CONDITION_FAILED" });
      assertSameBytes((await pool.get(key)).body, bytesFor(1, size));
      assert.equal(await pool.delete(key, { ifVersion: second.version }), true);
      assert.equal(await pool.delete(key), false);
      await assert.rejects(pool.stat(key), { code: "NOT_FOUND" });
      const third = await pool.put(key, bytesFor(1, size), { ifAbsent: true });
      assert.equal(new Set([first, second, third].map(({ version }) => version)).size, 3);
    }
  });

  test("an upload under way changes neither the version nor whether the key exists, and an abort stores nothing", async () => {
    const old = await pool.put("aborted/old", "old");
    for (const key of ["aborted/old", "aborted/new"]) {
      const abort = new AbortController();
      const stalled = new Readable({ read() {} });
      stalled.push(bytesFor(key, 7 * MIB));
      let put;
      await new Promise((onProgress) => (put = pool.put(key, stalled, { signal: abort.signal, onProgress })));
      assert.deepEqual(await pool.stat("aborted/old"), old);
      assert.deepEqual(await listed({ prefix: "aborted/" }), ["aborted/old"]);
      abort.abort();
      await assert.rejects(put, { code: "ABORTED" });
    }
    assert.deepEqual(await pool.stat("aborted/old"), old);
    await assert.rejects(pool.get("aborted/new"), { code: "NOT_FOUND" });
  });

  test("a source that fails stores nothing, and its error reaches the caller", async () => {
    // A source that reads from Strewn throws the very errors that a put deals with itself.
    for (const error of [
      new Error("the disk fell out"),
      new StrewnError("POOL_NOT_FOUND", ""),
      new StrewnError("NOT_FOUND", ""),
    ]) {
      for (const size of [10, 6 * MIB]) {
        async function* broken() {
          yield bytesFor("broken", size);
          throw error;
        }
        await assert.rejects(pool.put("broken", broken()), (thrown) => thrown === error);
        await assert.rejects(pool.stat("broken"), { code: "NOT_FOUND" });
      }
    }
  });

  test("a reader under way keeps its version when the object is replaced", async () => {
    await pool.put("replaced", bytesFor("old", 20 * MIB));
    const stream = await pool.stream("replaced");
    await pool.put("replaced", "new");
    assertSameBytes(await buffer(stream), bytesFor("old", 20 * MIB));
  });

  test("any keys list in the order of their UTF-8 bytes, across pages of results", async () => {
    const odd = ["\0", " ", "/", "../x", "a\nb", "é", "e\u0301", "\uFEFF", "\uFFFD", "😀", "\u{10FFFF}", "k".repeat(1019)];
    const keys = [...odd, ...Array.from({ length: 150 }, (_, index) => `n${index}`)].map((key) => `list/${key}`);
    await inParallel([...keys, "list/gone", "list0"], 32, (key) => pool.put(key, key));
    await pool.delete("list/gone");
    const sorted = keys.toSorted((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
    assert.deepEqual(await listed({ prefix: "list/" }), sorted);
    assert.deepEqual(await listed({ prefix: "list/", startAfter: "list/\uFFFD" }), ["list/😀", "list/\u{10FFFF}"]);
    const paged = [];
    for await (const { key } of pool.scan({ prefix: "list/", step: 10 })) paged.push(key);
    assert.deepEqual(paged, sorted);
    for (const key of odd) assert.equal(Buffer.from((await pool.get(`list/${key}`)).body).toString(), `list/${key}`);
  });

  test("a light read asks one node", async () => {
    await cluster.pool("copies").put("light", "value");
    // Until the holder has heard that the write is chosen, a light read falls back to a quorum.
    await cluster.client.links.flush();
    const { network } = cluster.client.session.proposer;
    const call = test.mock.method(network, "call");
    // A node that is slow to answer is rightly given up for a quorum.
    const quiet = test.mock.method(network, "quietMs", () => 0);
    const { body } = await cluster.pool("copies").get("light", { consistency: "any" });
    for (const { mock } of [call, quiet]) mock.restore();
    assert.equal(Buffer.from(body).toString(), "value");
    assert.equal(call.mock.calls.filter(({ arguments: [, request] }) => request.name === "olight" && request.read).length, 1);
  });

  test("a client follows a pool that is deleted and made anew", async () => {
    await cluster.client.createPool("again", { code: "x3" });
    const stale = (await cluster.connect()).pool("again");
    await stale.put("old", "1");
    await cluster.client.deletePool("again");
    await cluster.client.createPool("again", { code: "2+2" });
    await cluster.untilHealthy();
    await stale.put("new", "2");
    await assert.rejects(stale.get("old"), { code: "NOT_FOUND" });
    assert.equal((await cluster.pool("again").stat("new")).size, 1);
  });

  test("bad input is refused with its cause, and changes nothing", async () => {
    const before = await listed();
    const refusals = [
      [() => pool.put("", "x"), /1 to 1,024 bytes/],
      [() => pool.put("é".repeat(513), "x"), /this one is 1026/],
      [() => pool.put("\ud800", "x"), /surrogate/],
      [() => pool.put(7, "x"), /must be a string/],
      [() => pool.put("k", { not: "bytes" }), /Uint8Array/],
      [() => pool.put("k", Readable.from([1, 2])), /not number/],
      [() => pool.put("k", "x", { metadata: { big: "x".repeat(9000) } }), /8 KiB/],
      [() => pool.put("k", "x", { metadata: { count: 1 } }), /"count" must be a string/],
      [() => pool.put("k", "x", { ifAbsent: true, ifVersion: "1" }), /one of them/],
      [() => pool.get("stream", { offset: -1 }), /offset must be a whole number/],
      [() => pool.get("stream", { length: 1.5 }), /length must be a whole number/],
      [() => pool.get("stream", { offset: 10 * MIB }), /beyond the end/],
      [() => pool.get("stream", { consistency: "weak" }), /"linearizable" or "any"/],
      [() => cluster.client.createPool("bad", { code: "4-2" }), /4-2/],
      [() => cluster.client.createPool("bad", { code: "8+3" }), /11/],
      [() => cluster.client.createPool("a/b"), /pool's name/],
      [() => cluster.client.configure({ rebuildParallelism: 0 }), /from 1 to 256/],
      [() => connect("no port"), /HOST:PORT/],
    ];
    for (const [call, message] of refusals)
      await assert.rejects(call, { name: "StrewnError", code: "INVALID_ARGUMENT", message });
    await assert.rejects(cluster.pool("nowhere").put("k", "x"), { code: "POOL_NOT_FOUND", message: /nowhere/ });
    await assert.rejects(cluster.client.createPool("default"), { code: "ALREADY_EXISTS" });
    await assert.rejects(connect(cluster.address.replace(/\d+$/, "1")), {
      code: "UNAVAILABLE",
      message: /:1: connection refused/,
    });
    assert.deepEqual(await listed(), before);
    assert.ok(!(await cluster.client.listPools()).some(({ name }) => name === "bad"));
  });
});

test("what a get returns, and what a put is given, stays as it is through later calls", async () => {
  const kept = [];
  await inParallel([...Array(24).keys()], 6, async (index) => {
    const [into, bytes] = [cluster.pool(index % 2 ? "default" : "copies"), bytesFor(index, (1 + (index % 6)) << 20)];
    await into.put(`kept${index}`, bytes, { metadata: { index: String(index) } });
    const { body, metadata } = await into.get(`kept${index}`);
    await into.put(`kept${index}`, body);
    kept.push({ index, metadata, copies: [[bytes], [body], await (await into.stream(`kept${index}`)).toArray()] });
  });
  for (const { index, metadata, copies } of kept) {
    assert.deepEqual(metadata, { index: String(index) });
    for (const chunks of copies) assertSameBytes(Buffer.concat(chunks), bytesFor(index, (1 + (index % 6)) << 20));
  }
});

describe("with nodes dead", () => {
  test("with two of seven dead, every size is read and written", async () => {
    await cluster.untilHealthy();
    await Promise.all([cluster.nodes[1].kill(), cluster.nodes[4].kill()]);
    await checkEverySize(pool, "healthy/");
    await putEverySize(pool, "degraded/");
    await checkEverySize((await cluster.connect()).pool("default"), "degraded/");
    assert.equal((await listed({ prefix: "degraded/" })).length, SIZES.length);
    assert.notEqual((await cluster.client.status()).health, "healthy");
  });

  test("with more dead than the code bears, calls fail and name the nodes", async () => {
    const doomed = (await cluster.holdersOf("stream")).filter((node) => node.isRunning).slice(0, 3);
    const impatient = (await cluster.connect({ timeoutMs: 1000 })).pool("default");
    await Promise.all(doomed.map((node) => node.kill()));
    const namesThem = ({ code, message }) => code === "UNAVAILABLE" && doomed.every(({ name }) => message.includes(name));
    const calls = [impatient.get("stream"), impatient.put("stream", "x"), impatient.delete("stream"), impatient.list().next()];
    await Promise.all(calls.map((call) => assert.rejects(call, namesThem)));
    assert.equal((await cluster.client.status()).health, "unavailable");
  });
});

import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { compareUtf8 } from "../../dist/base/text.js";
import { pageChecksum } from "../../dist/protocol/header.js";
import { compactionJob } from "../../dist/storage/compaction.js";
import { blockCodec } from "../../dist/storage/block-reader.js";
import { mapCodec } from "../../dist/storage/folder.js";
import { seal, unseal } from "../../dist/storage/seal.js";
import { areSectorsSound, sectorChecksums, sectorSpan } from "../../dist/storage/sectors.js";
import { bytesUnder, filesUnder, flipBits } from "../support/damage.js";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { crashedCopy, GROUP, NAMES, pageOf, POOL, putPage, recordOf, removeBlock, scratch, withStore } from "./support.js";

const SEEDED = { seed: 1994 };

test("a sealed record shows any changed byte, and any other key", () => {
  const property = fc.property(
    fc.string(),
    fc.uint8Array({ maxLength: 200 }),
    fc.nat(),
    fc.integer({ min: 1, max: 255 }),
    (key, value, at, mask) => {
      const sealed = seal(key, value);
      assert.deepEqual(new Uint8Array(unseal(key, sealed)), value);
      assert.equal(unseal(`${key}x`, sealed), undefined);
      sealed[at % sealed.length] ^= mask;
      assert.equal(unseal(key, sealed), undefined);
    },
  );
  fc.assert(property, SEEDED);
});

test("any part of a page is verified by its own sectors, under its own name", () => {
  const property = fc.property(fc.integer({ min: 1, max: 300_000 }), fc.nat(), fc.nat(), (size, a, b) => {
    const page = bytesFor(size, size);
    const sectors = sectorChecksums("name", page);
    const offset = a % size;
    const { start, end } = sectorSpan(size, offset, 1 + (b % (size - offset)));
    assert.equal(sectors.at(-1), pageChecksum("name", page));
    assert.ok(areSectorsSound("name", sectors, start, page.subarray(start, end)));
    assert.notDeepEqual(sectorChecksums("other", page), sectors);
    page[offset] ^= 1;
    assert.ok(!areSectorsSound("name", sectors, start, page.subarray(start, end)));
  });
  fc.assert(property, SEEDED);
});

test("records and maps decode to what was encoded", () => {
  const [text, u32, u53] = [fc.string({ unit: "binary" }), fc.nat(2 ** 32 - 1), fc.maxSafeNat()];
  const plain = (fields) => fc.record(fields, { noNullPrototype: true });
  const place = plain({ segment: u32, offset: u53, length: u32, sectors: fc.array(u32) });
  const meta = fc.uint8Array().map((bytes) => Buffer.from(bytes));
  const texts = (...names) => Object.fromEntries(names.map((name) => [name, text]));
  const header = plain({
    ...texts("pageIds", "signature", "version", "log", "horizon", "owner"),
    length: u32,
    tombstone: fc.boolean(),
    meta,
    checksums: fc.array(u32),
    due: fc.boolean(),
  });
  const pages = fc.array(plain({ ...texts("id", "stamp"), slot: u32, checksum: u32, place }));
  const record = plain({
    ...texts("promise", "ballot"),
    group: u32,
    slot: u32,
    tenure: u32,
    header,
    chosen: fc.boolean(),
    pages,
    pending: fc.boolean(),
    changedAtMs: u53,
    earlier: fc.option(plain({ ...texts("promise", "ballot"), header, chosen: fc.boolean() })),
  });
  fc.assert(
    fc.property(record, (value) => assert.deepEqual(blockCodec.decode(blockCodec.encode(value)), value)),
    SEEDED,
  );
  const node = plain({
    ...texts("id", "name", "address", "zone", "state", "damageId", "condition", "cause"),
    number: u32,
    capacityBytes: u53,
    draining: fc.boolean(),
  });
  const decoded = (nodes) => mapCodec.decode(mapCodec.encode({ nodes })).nodes;
  const [blank] = decoded([{}]);
  assert.ok(!Object.values(blank).some(Boolean));
  const withDefaults = (given) => ({ ...blank, ...given });
  fc.assert(
    fc.property(fc.array(node), (nodes) => assert.deepEqual(decoded(nodes), nodes.map(withDefaults))),
    SEEDED,
  );
});

test("random writes, deletes, compactions, restarts and crashes match a plain map", async (t) => {
  const step = fc.record({
    name: fc.constantFrom(...NAMES.slice(0, 6)),
    size: fc.constantFrom(0, 0, 1, 256, 257, 32_768, 32_769, 65_537, 700_000),
  });
  const property = fc.asyncProperty(
    fc.array(fc.array(step, { maxLength: 12, size: "max" }), { minLength: 2, maxLength: 3 }),
    async (lives) => {
      let dir = scratch(t);
      const model = new Map();
      for (const [life, steps] of [...lives, []].entries()) {
        const live = async (store, identity) => {
          assert.equal(identity.damageId, "");
          if (life > 0) await store.nameFilter.build();
          assert.deepEqual(await store.scanPending(POOL, GROUP, { prefix: "", after: "", limit: 99 }), [...model.keys()].sort());
          for (const [name, bytes] of model) assertSameBytes(await pageOf(store, name), bytes);
          for (const { name, size } of steps) {
            if (size > 0) await putPage(store, name, model.set(name, bytesFor(`${life}${name}`, size)).get(name));
            else if (model.delete(name)) await removeBlock(store, name);
          }
          const job = compactionJob(store, {
            readPage: (_pool, name, { place }) => store.readPage(name, place, 0, place.length),
          });
          while ((await job.step(new AbortController().signal)) === "busy");
          // A crash finds small pages in the commit log alone, and a checkpoint puts them in their segments.
          await store.sync();
          const next = steps.length % 2 === 1 ? crashedCopy(t, dir) : dir;
          await store.journal.rest();
          const inSegments = [...model.values()].reduce((sum, { length }) => sum + (length > 256 ? length : 0), 0);
          const padding = 4095 * store.segments.all.size;
          const onDisk = bytesUnder(join(dir, "segments"));
          assert.ok(
            onDisk >= inSegments && onDisk <= 2 * inSegments + padding,
            `${onDisk} bytes of segments for ${inSegments} of pages`,
          );
          dir = next;
        };
        await withStore(dir, live, 64 << 20);
      }
    },
  );
  await fc.assert(property, { ...SEEDED, numRuns: 12 });
});

test("a scan sees every change, whether it is in Level, on its way there, or newer", async (t) => {
  const key = fc.string({ unit: fc.constantFrom("a", "b", "\uffff", "😀"), minLength: 1, maxLength: 3 });
  const step = fc.record({
    key,
    action: fc.constantFrom("add", "add", "delete", "checkpoint", "wait"),
    limit: fc.integer({ min: 1, max: 9 }),
  });
  const property = fc.asyncProperty(fc.array(step, { maxLength: 60, size: "max" }), (steps) =>
    withStore(scratch(t), async ({ journal }) => {
      const model = new Set();
      let resting;
      for (const { key, action, limit } of steps) {
        if (action === "add") journal[model.has(key) ? "set" : "add"](`x${key}`, Buffer.from(model.add(key) && key));
        if (action === "delete")
          for (const doomed of [...model].slice(0, limit)) journal.set(`x${doomed}`, void model.delete(doomed));
        journal.commitSoon("", "lazy");
        if (action === "checkpoint") resting = Promise.all([resting, journal.rest(), await journal.sync()]);
        if (action === "wait") await resting;
        assert.equal((await journal.read([`x${key}`]))[0]?.toString(), model.has(key) ? key : undefined);
        for (const [prefix, after] of [
          ["", ""],
          ["", key],
          ["b", key],
        ]) {
          const expected = [...model]
            .sort(compareUtf8)
            .filter((other) => other.startsWith(prefix) && compareUtf8(other, after) > 0);
          assert.deepEqual(await journal.scan("x", { prefix, after, limit }), expected.slice(0, limit));
        }
      }
      await resting;
    }),
  );
  await fc.assert(property, { ...SEEDED, numRuns: 25 });
});

test("large pages written together are each read back, whole and in part", async (t) => {
  const sizes = [32_769, 4 << 20, 65_536, 4 << 20, 100_001, (4 << 20) - 1, 3 << 20];
  await withStore(scratch(t), async (store) => {
    await Promise.all(sizes.map((size, at) => putPage(store, `page${at}`, bytesFor(at, size))));
    const check = async (size, at) => {
      assertSameBytes(await pageOf(store, `page${at}`), bytesFor(at, size));
      const [{ place }] = store.block(POOL, `page${at}`).pages;
      assertSameBytes(await store.readPage(`page${at}`, place, size - 5000, 4999), bytesFor(at, size).subarray(-5000, -1));
    };
    await Promise.all(sizes.map(check));
  });
});

test("a page is refused at the reserve, or if it fails its checksum", async (t) => {
  const fillUp = async (store) => {
    assert.equal(await store.writePage("name", Buffer.from("page"), 1, assert.fail), "mismatch");
    const outcomes = [];
    for (const name of NAMES.slice(0, 10)) outcomes.push(await putPage(store, name, bytesFor(name, 1 << 20)));
    assert.deepEqual(outcomes, [...Array(7).fill("written"), ...Array(3).fill("full")]);
  };
  await withStore(scratch(t), fillUp, 8 << 20);
});

test("a name is found after a restart whatever its characters, and whichever was looked up before", async (t) => {
  const dir = scratch(t);
  const names = ["é", "文", "😀"].flatMap((char) =>
    Array.from({ length: 60 }, (_, count) => "a".repeat(count % 4) + char.repeat(count + 1)),
  );
  await withStore(dir, (store) => Promise.all(names.map((name) => putPage(store, name, bytesFor(name, 10)))));
  for (const order of [names, names.toReversed()]) {
    await withStore(dir, async (store) => {
      assert.equal(await recordOf(store, "a"), undefined);
      for (const name of order) assertSameBytes(await pageOf(store, name), bytesFor(name, 10), name);
    });
  }
});

test("a scan of a prefix finds just its names, at each edge of Unicode", async (t) => {
  const chars = ["\0", "a", "\x7f", "\x80", "\ud7ff", "\ue000", "\ufeff", "\uffff", "\u{10000}", "\u{10ffff}"];
  const names = chars.flatMap((first) => [first, ...chars.flatMap((second) => [first + second, `${first}${second}z`])]);
  await withStore(scratch(t), async (store) => {
    await Promise.all(names.map((name) => putPage(store, name, bytesFor(name, 10))));
    await store.journal.rest();
    for (const prefix of ["", ...names])
      assert.deepEqual(
        await store.scanNames(POOL, { prefix, after: "", limit: 999 }),
        names.filter((name) => name.startsWith(prefix)),
      );
  });
});

test("a tick makes one durable commit of nothing, and the count survives a restart and a crash", async (t) => {
  const dir = scratch(t);
  const crashed = await withStore(dir, async ({ journal }) => {
    for (const before of [0, 1, 2]) {
      const ticked = journal.tick();
      assert.equal(journal.durableCommit, before);
      await ticked;
      assert.equal(journal.durableCommit, before + 1);
    }
    return crashedCopy(t, dir);
  });
  await withStore(crashed, ({ journal }) => assert.equal(journal.durableCommit, 3));
  await withStore(dir, ({ journal }) => assert.ok(journal.durableCommit >= 3));
});

test("a page that has changed on the disk is not served, and is again once the disk gives it right", async (t) => {
  const dir = scratch(t);
  const pages = Object.entries({ small: bytesFor(1, 5000), large: bytesFor(2, 100_000) });
  await withStore(dir, (store) => Promise.all(pages.map(([name, bytes]) => putPage(store, name, bytes))));
  const flipEach = () => filesUnder(dir, ".seg").forEach((path) => flipBits(path, () => 1000));
  await withStore(dir, async (store) => {
    flipEach();
    for (const [name] of pages) assert.equal(await pageOf(store, name), undefined, name);
    flipEach();
    for (const [name, bytes] of pages) assertSameBytes(await pageOf(store, name), bytes);
  });
});

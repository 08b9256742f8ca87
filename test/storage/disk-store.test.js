import assert from "node:assert/strict";
import { cpSync, mkdtempSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { pageChecksum } from "../../dist/protocol/header.js";
import { NO_SLOT } from "../../dist/protocol/store.js";
import { emptyTally } from "../../dist/protocol/tally.js";
import { compactionJob } from "../../dist/storage/compaction.js";
import { blockCodec } from "../../dist/storage/disk-store.js";
import { Folder, mapCodec } from "../../dist/storage/folder.js";
import { openStore } from "../../dist/storage/recovery.js";
import { DamageError, seal, unseal } from "../../dist/storage/seal.js";
import { areSectorsSound, sectorChecksums, sectorSpan } from "../../dist/storage/sectors.js";
import { bytesUnder, filesUnder, flipBits } from "../support/damage.js";
import { assertSameBytes, bytesFor } from "../support/data.js";

const SEEDED = { seed: 1994 };
const [POOL, GROUP] = [5, 9];
const quiet = { error() {}, warn() {} };

function scratch(t) {
  const dir = mkdtempSync(join(tmpdir(), "strewn-test-"));
  t.after(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

/** Runs a task on the open store of a node that has registered. */
async function withStore(dir, task, capacityBytes) {
  const folder = await Folder.open(dir, "node");
  const store = await openStore(folder, { capacityBytes, onFailure() {} }, quiet);
  await folder.update({ clusterId: "cluster" });
  try {
    return await task(store, folder.identity);
  } finally {
    await store.close();
    await folder.close();
  }
}

function putPage(store, name, bytes) {
  const checksum = pageChecksum(name, bytes);
  return store.writePage(name, bytes, checksum, (place) => {
    const pages = [{ slot: 1, id: "page0001", stamp: "stamp", checksum, place }];
    const record = {
      group: GROUP,
      slot: 1,
      tenure: 0,
      promise: "p",
      ballot: "",
      chosen: false,
      pages,
      flagged: true,
      changedAtMs: 1,
    };
    store.putBlock(POOL, name, store.block(POOL, name), record, "now");
  });
}

function pageOf(store, name) {
  const place = store.block(POOL, name, GROUP)?.pages[0]?.place;
  return place && store.readPage(name, place, 0, place.length);
}

const NAMES = Array.from({ length: 40 }, (_, index) => `block${index}`);
const contentOf = (name) => bytesFor(name, name.endsWith("0") ? 200_000 : 3000);

async function filled(t) {
  const dir = scratch(t);
  await withStore(dir, async (store) => {
    store.putGroup({ pool: POOL, group: GROUP, epoch: 3, slot: 1, tenure: 0, voter: true, floor: "f", ...emptyTally() }, "now");
    for (const name of NAMES) await putPage(store, name, contentOf(name)).then(() => store.sync());
  });
  return dir;
}

function fileIn(dir, ending) {
  return filesUnder(dir, ending).sort((a, b) => statSync(b).size - statSync(a).size)[0];
}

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
    flagged: fc.boolean(),
    changedAtMs: u53,
  });
  fc.assert(
    fc.property(record, (value) => assert.deepEqual(blockCodec.decode(blockCodec.encode(value)), value)),
    SEEDED,
  );
  const node = plain({
    ...texts("id", "name", "address", "zone", "state", "damageId"),
    number: u32,
    capacityBytes: u53,
    draining: fc.boolean(),
  });
  fc.assert(
    fc.property(fc.array(node), (nodes) => assert.deepEqual(mapCodec.decode(mapCodec.encode({ nodes })).nodes, nodes)),
    SEEDED,
  );
});

test("random writes, deletes, compactions and restarts match a plain map", async (t) => {
  const step = fc.record({
    name: fc.constantFrom(...NAMES.slice(0, 6)),
    size: fc.constantFrom(0, 0, 1, 16_384, 16_385, 65_537, 700_000),
  });
  const property = fc.asyncProperty(
    fc.array(fc.array(step, { maxLength: 12, size: "max" }), { minLength: 2, maxLength: 3 }),
    async (lives) => {
      const dir = scratch(t);
      const model = new Map();
      for (const [life, steps] of [...lives, []].entries()) {
        const live = async (store, identity) => {
          assert.equal(identity.damageId, "");
          assert.deepEqual(await store.scanFlagged(POOL, GROUP, { prefix: "", after: "", limit: 99 }), [...model.keys()].sort());
          for (const [name, bytes] of model) assertSameBytes(await pageOf(store, name), bytes);
          for (const { name, size } of steps) {
            if (size > 0) await putPage(store, name, model.set(name, bytesFor(`${life}${name}`, size)).get(name));
            else if (model.delete(name)) store.putBlock(POOL, name, store.block(POOL, name), undefined, "now");
          }
          const job = compactionJob(store, {
            readPage: (_pool, name, { place }) => store.readPage(name, place, 0, place.length),
          });
          while ((await job.step(new AbortController().signal)) === "busy");
          const inSegments = [...model.values()].reduce((sum, { length }) => sum + (length > 16_384 ? length : 0), 0);
          const onDisk = bytesUnder(join(dir, "segments"));
          assert.ok(onDisk >= inSegments && onDisk <= 2 * inSegments, `${onDisk} bytes of segments for ${inSegments} of pages`);
        };
        await withStore(dir, live, 64 << 20);
      }
    },
  );
  await fc.assert(property, { ...SEEDED, numRuns: 12 });
});

test("a torn last commit that was never acknowledged is no damage", async (t) => {
  const dir = await filled(t);
  const witness = readFileSync(join(dir, "level/witness"));
  await withStore(dir, (store) => putPage(store, "torn", contentOf("torn")));
  const log = fileIn(join(dir, "level"), ".log");
  truncateSync(log, statSync(log).size - 100);
  writeFileSync(join(dir, "level/witness"), witness);
  await withStore(dir, async (store, identity) => {
    assert.equal(identity.damageId, "");
    assert.equal(await pageOf(store, "torn"), undefined);
    assert.equal(store.group(POOL, GROUP).voter, true);
  });
});

const HARMS = {
  "a byte flipped early in Level's log": (level) => flipBits(fileIn(level, ".log"), () => 5000),
  "a byte flipped in the log's last commit": (level) => flipBits(fileIn(level, ".log"), (bytes) => bytes.length - 20),
  "the log cut short": (level) => truncateSync(fileIn(level, ".log"), 70_000),
  "a byte flipped in Level's manifest": (level) =>
    flipBits(join(level, readFileSync(join(level, "CURRENT"), "utf8").trim()), () => 20),
  "a segment file removed": (level) => rmSync(fileIn(join(level, "../segments"), ".seg")),
};

for (const [harm, inflict] of Object.entries(HARMS)) {
  test(`after ${harm}, the node gives up its votes and keeps the pages that verify`, async (t) => {
    const dir = await filled(t);
    inflict(join(dir, "level"));
    await withStore(dir, async (store, identity) => {
      assert.notEqual(identity.damageId, "");
      assert.deepEqual([store.group(POOL, GROUP).voter, store.group(POOL, GROUP).slot], [false, NO_SLOT]);
      const kept = (await Promise.all(NAMES.map(async (name) => [name, await pageOf(store, name)]))).filter(([, page]) => page);
      for (const [name, page] of kept) assertSameBytes(page, contentOf(name));
      assert.ok(kept.length >= 15, `only ${kept.length} pages were kept`);
    });
  });
}

test("a database that is gone is damage, not a fresh start", async (t) => {
  const dir = await filled(t);
  rmSync(join(dir, "level"), { recursive: true });
  await withStore(dir, (_store, identity) => assert.notEqual(identity.damageId, ""));
});

test("no byte flipped in a table's records makes a block look absent or different", async (t) => {
  const original = await filled(t);
  await withStore(original, () => undefined);
  const table = readFileSync(fileIn(join(original, "level"), ".ldb"));
  let found = 0;
  for (const at of [12, 17, 30, 60, 200, 1500, 3000, 4200, 5000, 6000, table.length - 700, table.length - 30]) {
    const dir = scratch(t);
    cpSync(original, dir, { recursive: true });
    flipBits(fileIn(join(dir, "level"), ".ldb"), () => at);
    await withStore(dir, (store, identity) => {
      try {
        if (identity.damageId) throw new DamageError("found at the start");
        for (const name of NAMES)
          assert.equal(store.block(POOL, name, GROUP)?.pages[0].checksum, pageChecksum(name, contentOf(name)));
      } catch (error) {
        if (!(error instanceof DamageError)) throw error;
        found++;
      }
    });
  }
  assert.ok(found >= 6, `only ${found} flips were felt`);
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

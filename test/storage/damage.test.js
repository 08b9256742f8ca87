import assert from "node:assert/strict";
import fs, { closeSync, cpSync, openSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import { join } from "node:path";
import { test } from "node:test";
import { Level } from "level";
import { pageChecksum } from "../../dist/protocol/header.js";
import { NO_SLOT } from "../../dist/protocol/holder/store.js";
import { emptySummary } from "../../dist/protocol/holder/group-summary.js";
import { DamageError } from "../../dist/storage/seal.js";
import { asDamage } from "../../dist/storage/tables.js";
import { filesUnder, flipBits } from "../support/damage.js";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { crashedCopy, GROUP, NAMES, pageOf, POOL, putPage, recordOf, scratch, withStore } from "./support.js";

const contentOf = (name) => bytesFor(name, name.endsWith("0") ? 200_000 : name.endsWith("1") ? 100 : 3000);

/** With "crashed", every record is in the commit log alone. With "closed", each is in a checkpoint of its own. */
async function filled(t, ending = "closed") {
  const dir = scratch(t);
  return withStore(dir, async (store) => {
    store.putGroup({ pool: POOL, group: GROUP, epoch: 3, slot: 1, tenure: 0, voter: true, floor: "f", ...emptySummary() }, "now");
    for (const name of NAMES) {
      await putPage(store, name, contentOf(name));
      await (ending === "closed" ? store.journal.rest() : store.sync());
    }
    return ending === "closed" ? dir : crashedCopy(t, dir);
  });
}

function fileIn(dir, ending) {
  return filesUnder(dir, ending).sort((a, b) => statSync(b).size - statSync(a).size)[0];
}

async function assertWhole(store, identity) {
  assert.equal(identity.damageId, "");
  assert.equal(store.group(POOL, GROUP).voter, true);
  for (const name of NAMES) assertSameBytes(await pageOf(store, name), contentOf(name));
}

for (const [loss, lose] of Object.entries({ "its bytes": (path) => truncateSync(path), "its name": rmSync })) {
  test(`small pages come back from the commit log when a power cut leaves their file without ${loss}`, async (t) => {
    const dir = await filled(t, "crashed");
    const [small] = filesUnder(dir, ".seg").sort((a, b) => statSync(a).size - statSync(b).size);
    lose(small);
    await withStore(dir, assertWhole);
    await withStore(dir, assertWhole);
  });
}

test("a crash at any time, with checkpoints under way and the log overwritten, loses no durable commit", async (t) => {
  const dir = scratch(t);
  const copies = [];
  const content = (count) => bytesFor(count, 30_000);
  await withStore(dir, async (store) => {
    for (let count = 0; count < 300; count++) {
      await putPage(store, NAMES[count % NAMES.length], content(count));
      await store.sync();
      // The log has just changed files if it is at its start.
      if (count % 37 === 0 || (store.journal.log.bytes === 0 && count > 0)) copies.push([count, crashedCopy(t, dir)]);
    }
  });
  assert.ok(copies.length > 11, "the log changed files several times");
  for (const [last, copy] of copies) {
    await withStore(copy, async (store, identity) => {
      assert.equal(identity.damageId, "");
      for (let count = Math.max(0, last - NAMES.length + 1); count <= last; count++)
        assertSameBytes(await pageOf(store, NAMES[count % NAMES.length]), content(count));
    });
  }
});

test("small pages that cannot be written to their file stop the store rather than count as damaged, and come back", async (t) => {
  const dir = await filled(t);
  await withStore(dir, async (store) => {
    await putPage(store, "gathered", contentOf("gathered"));
    await store.sync();
    const { active } = store.segments.small;
    closeSync(active.fd);
    active.fd = openSync(join(dir, "strewn.json"), "r");
    store.segments.tryToSeal(active.segment);
    assertSameBytes(await pageOf(store, "gathered"), contentOf("gathered"));
    await assert.rejects(store.segments.small.sync(), { code: "EBADF" });
    await assert.rejects(async () => pageOf(store, "gathered"), { code: "EBADF" });
  });
  await withStore(dir, async (store, identity) => {
    await assertWhole(store, identity);
    assertSameBytes(await pageOf(store, "gathered"), contentOf("gathered"));
  });
});

test("small pages that are written in part stop the store, and come back", async (t) => {
  const dir = await filled(t);
  await withStore(dir, async (store) => {
    await putPage(store, "gathered", contentOf("gathered"));
    await store.sync();
    const { write } = fs;
    const { mock } = t.mock.method(fs, "write", (fd, bytes, offset, length, ...rest) =>
      write(fd, bytes, offset, length - 1, ...rest),
    );
    syncBuiltinESMExports();
    const synced = store.segments.small.sync().finally(() => (mock.restore(), syncBuiltinESMExports()));
    await assert.rejects(synced, { code: "ENOSPC" });
  });
  await withStore(dir, async (store) => assertSameBytes(await pageOf(store, "gathered"), contentOf("gathered")));
});

test("a torn last commit that was never acknowledged is no damage", async (t) => {
  const original = await filled(t);
  const witness = readFileSync(join(original, "level/witness"));
  const dir = await withStore(original, async (store) => {
    await putPage(store, "torn", contentOf("torn"));
    await store.sync();
    return crashedCopy(t, original);
  });
  flipBits(join(dir, "level/commits.0"), () => 2000);
  writeFileSync(join(dir, "level/witness"), witness);
  await withStore(dir, async (store, identity) => {
    await assertWhole(store, identity);
    assert.equal(await pageOf(store, "torn"), undefined);
  });
});

const inCommitLog = (where) => (level) => flipBits(join(level, "commits.0"), where);
const HARMS = {
  "a byte flipped early in Level's log": (level) => flipBits(fileIn(level, ".log"), () => 3000),
  "a byte flipped in Level's last checkpoint": (level) => flipBits(fileIn(level, ".log"), (bytes) => bytes.length - 20),
  "Level's log cut short": (level) => truncateSync(fileIn(level, ".log"), statSync(fileIn(level, ".log")).size - 3000),
  "a byte flipped in Level's manifest": (level) =>
    flipBits(join(level, readFileSync(join(level, "CURRENT"), "utf8").trim()), () => 20),
  "a segment file removed": (level) => rmSync(fileIn(join(level, "../segments"), ".seg")),
};
const HARMS_AFTER_A_CRASH = {
  "a byte flipped in the only checkpoint": (level) => flipBits(fileIn(level, ".log"), (bytes) => bytes.length - 3),
  "a byte flipped early in the commit log, and no witness": (level) => {
    inCommitLog(() => 3 * 4096 + 50)(level);
    rmSync(join(level, "witness"));
  },
  "a byte flipped in the last commit": inCommitLog((bytes) => bytes.length - 4000),
  "the commit log cut short": (level) => truncateSync(join(level, "commits.0"), 100_000),
};

for (const [harm, inflict] of Object.entries({ ...HARMS, ...HARMS_AFTER_A_CRASH })) {
  test(`after ${harm}, the node gives up its votes and keeps the pages that verify`, async (t) => {
    const dir = await filled(t, harm in HARMS ? "closed" : "crashed");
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

test("a table that is missing or unreadable is damage, and one that cannot be written is not", () => {
  const isDamage = (cause) => asDamage(new Error(`IO error: level/000012.ldb: ${cause}`)) instanceof DamageError;
  for (const cause of ["No such file or directory", "Input/output error"]) assert.equal(isDamage(cause), true, cause);
  for (const cause of ["No space left on device", "Disk quota exceeded", "Read-only file system", "Too many open files"])
    assert.equal(isDamage(cause), false, cause);
});

test("a salvage that fails for want of room repairs nothing, and can be tried again", async (t) => {
  const dir = await filled(t);
  rmSync(fileIn(join(dir, "segments"), ".seg"));
  const repair = t.mock.method(Level, "repair");
  const { open } = Level.prototype;
  const noRoom = t.mock.method(Level.prototype, "open", async function (...args) {
    await open.apply(this, args);
    if (!this.location.endsWith("damaged") || args[0]?.passive) return;
    await this.close();
    throw new Error("IO error: 000005.ldb: No space left on device");
  });
  await assert.rejects(withStore(dir, assert.fail), /No space left/);
  noRoom.mock.restore();
  assert.equal(repair.mock.callCount(), 0);
  await withStore(dir, async (store) => assertSameBytes(await pageOf(store, "block2"), contentOf("block2")));
});

test("a database that is gone is damage, not a fresh start", async (t) => {
  const dir = await filled(t);
  rmSync(join(dir, "level"), { recursive: true });
  await withStore(dir, (_store, identity) => assert.notEqual(identity.damageId, ""));
});

for (const when of ["before", "after"])
  test(`no byte flipped in a table's records makes a block look absent or different, ${when} a build of the name filter`, async (t) => {
    const original = await filled(t);
    await withStore(original, () => undefined);
    const table = readFileSync(fileIn(join(original, "level"), ".ldb"));
    let found = 0;
    for (const at of [12, 17, 30, 60, 200, 1500, 3000, 4200, 5000, 6000, table.length - 700, table.length - 30]) {
      const dir = scratch(t);
      cpSync(original, dir, { recursive: true });
      flipBits(fileIn(join(dir, "level"), ".ldb"), () => at);
      await withStore(dir, async (store, identity) => {
        try {
          if (identity.damageId) throw new DamageError("found at the start");
          if (when === "after") await store.nameFilter.build();
          for (const name of NAMES)
            assert.equal((await recordOf(store, name))?.pages[0].checksum, pageChecksum(name, contentOf(name)));
        } catch (error) {
          if (!(error instanceof DamageError)) throw error;
          found++;
        }
      });
    }
    assert.ok(found >= 6, `only ${found} flips were felt`);
  });

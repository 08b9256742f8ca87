// What may happen to a store while a read waits for the disk.

import assert from "node:assert/strict";
import { test } from "node:test";
import { emptySummary } from "../../dist/protocol/holder/group-summary.js";
import { listGroup } from "../../dist/protocol/holder/listings.js";
import { blocksOf } from "../../dist/storage/keys.js";
import { READS_AT_ONCE } from "../../dist/storage/read-queue.js";
import { DamageError } from "../../dist/storage/seal.js";
import { assertSameBytes, bytesFor } from "../support/data.js";
import { crashedCopy, GROUP, pageOf, POOL, putPage, recordOf, removeBlock, scratch, withRecord, withStore } from "./support.js";

const TINY = bytesFor("tiny", 100);
const ALL = { prefix: "", after: "", limit: 99 };
const BLANK = { group: GROUP, slot: 1, tenure: 0, promise: "", ballot: "", chosen: false, pages: [], pending: false };

/** Runs a task on a store that has the blocks "a" and "b" on its disk alone. */
async function withColdStore(t, task) {
  const dir = scratch(t);
  await withStore(dir, (store) => Promise.all(["a", "b"].map((name) => putPage(store, name, TINY))));
  await withStore(dir, (store) => task(store, dir));
}

/** Holds back the results of the next calls of a method, until the function that this returns is called. */
function holdUp(t, owner, method, times = 1) {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  const real = owner[method].bind(owner);
  t.mock.method(owner, method, (...args) => real(...args).finally(() => released), { times });
  return release;
}

/** Changes so many other blocks that the store forgets which it changed before. */
async function changeOthers(store) {
  const make = (name) => withRecord(store, name, () => store.putBlock(POOL, name, undefined, BLANK, "lazy"));
  await Promise.all(Array.from({ length: 1100 }, (_, index) => make(`other${index}`)));
}

test("a look-up that is stuck holds up no other block's reads or writes", (t) =>
  withColdStore(t, async (store) => {
    const release = holdUp(t, store.journal.tables.db, "getMany");
    const stuck = pageOf(store, "a");
    assertSameBytes(await pageOf(store, "b"), TINY);
    await putPage(store, "c", bytesFor("c", 5000));
    await store.sync();
    assert.deepEqual(await store.scanNames(POOL, ALL), ["a", "b", "c"]);
    assert.equal(await Promise.race([stuck, "waiting"]), "waiting");
    release();
    assertSameBytes(await stuck, TINY);
  }));

test("reads that wait for a thread find what was there when they were asked for", (t) =>
  withColdStore(t, (store) =>
    withRecord(store, "a", async ({ pages: [{ place }] }) => {
      const { tables } = store.journal;
      const release = holdUp(t, tables.db, "getMany", READS_AT_ONCE);
      const others = Array.from({ length: READS_AT_ONCE }, (_, index) => recordOf(store, `absent${index}`));
      const [page, names] = [store.readPage("a", place, 0, place.length), store.scanNames(POOL, ALL)];
      await removeBlock(store, "a");
      // They go on once the checkpoint has either ended or begun to wait for them.
      const endReads = tables.endReads.bind(tables);
      t.mock.method(tables, "endReads", () => (setImmediate(release), endReads()));
      const batch = t.mock.method(tables.db, "batch");
      const saved = store.journal.rest().finally(release);
      assertSameBytes(await page, TINY);
      assert.equal(batch.mock.callCount(), 0);
      assert.deepEqual(await names, ["a", "b"]);
      await Promise.all([saved, ...others]);
    }),
  ));

test("a store whose reads are all stuck counts as stalled", (t) =>
  withColdStore(t, async (store) => {
    const release = holdUp(t, store.journal.tables.db, "getMany", READS_AT_ONCE);
    const stuck = [];
    while (stuck.length < READS_AT_ONCE) {
      assert.equal(store.stalledMs(), 0);
      stuck.push(recordOf(store, `absent${stuck.length}`));
      await new Promise(setImmediate);
    }
    const stalledMs = store.stalledMs();
    release();
    await Promise.all(stuck);
    assert.deepEqual([stalledMs > 0, store.stalledMs()], [true, 0]);
  }));

test("a group that moves on while its records are read is not listed", (t) =>
  withColdStore(t, async (store) => {
    const { db } = store.journal.tables;
    const getMany = db.getMany.bind(db);
    let entered = { ...emptySummary(), slot: 1, tenure: 0, voter: true, floor: "", pending: 2 };
    t.mock.method(db, "getMany", (keys) => ((entered = "epoch"), getMany(keys)));
    const reply = await listGroup({ store, enter: () => entered }, { pool: POOL, group: GROUP }, { ...ALL, mode: "" });
    assert.deepEqual(reply, { refusal: "epoch" });
  }));

test("a pinned record follows each change", (t) =>
  withColdStore(t, (store) =>
    withRecord(store, "a", async () => {
      await removeBlock(store, "a");
      await changeOthers(store);
      assert.equal(store.block(POOL, "a", GROUP), undefined);
    }),
  ));

test("a record that was read before a change is not served after it", (t) =>
  withColdStore(t, async (store) => {
    await removeBlock(store, "a");
    await changeOthers(store);
    assert.equal(await recordOf(store, "a"), undefined);
  }));

test("a change outdates a look-up that is under way", (t) =>
  withColdStore(t, async (store) => {
    await store.pin(POOL, "new").loading;
    const release = holdUp(t, store.journal.tables.db, "getMany");
    const { loading } = store.pin(POOL, "new", GROUP);
    store.putBlock(POOL, "new", undefined, BLANK, "now");
    await changeOthers(store).finally(release);
    await loading;
    assert.equal(store.block(POOL, "new", GROUP), BLANK);
  }));

test("a lost record shows to whoever names its group, even while another has it pinned as absent", (t) =>
  withColdStore(t, async (store) => {
    await store.journal.tables.db.del(`${blocksOf(POOL)}a`);
    store.pin(POOL, "a");
    await assert.rejects(recordOf(store, "a"), DamageError);
  }));

test("a record is read again after a while, so that damage to it shows", (t) =>
  withColdStore(t, async (store) => {
    const record = await recordOf(store, "a");
    await store.journal.tables.db.del(`${blocksOf(POOL)}a`);
    assert.equal(await recordOf(store, "a"), record);
    const later = performance.now() + 30_000;
    t.mock.method(performance, "now", () => later);
    await assert.rejects(recordOf(store, "a"), DamageError);
  }));

test("a commit waits while the log is being emptied", (t) =>
  withColdStore(t, async (store, dir) => {
    const { log } = store.journal;
    const empty = log.empty.bind(log);
    await removeBlock(store, "a");
    const write = t.mock.method(log, "write");
    let committed;
    const commitThenEmpty = async () => {
      const writes = write.mock.callCount();
      await removeBlock(store, "b");
      committed = store.sync();
      await new Promise(setImmediate);
      if (write.mock.callCount() > writes) await committed;
      await empty();
    };
    t.mock.method(log, "empty", commitThenEmpty, { times: 1 });
    await store.journal.rest();
    await committed;
    await withStore(crashedCopy(t, dir), async (copy, { damageId }) => {
      assert.deepEqual([damageId, await copy.scanNames(POOL, ALL)], ["", []]);
    });
  }));
